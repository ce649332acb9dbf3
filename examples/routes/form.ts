import { createHash } from 'node:crypto'
import { type FastifyPluginAsyncTypebox, TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import type { FastifyError } from 'fastify'
import { submissionOf } from 'fastify-body-reader'
import { Type } from 'typebox'

async function sha256(pieces: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash('sha256')
  for await (const piece of pieces) hash.update(piece)
  return hash.digest('hex')
}

export const forms: FastifyPluginAsyncTypebox = async (app) => {
  // The schema says what each field means. A real route would call `photo.content.saveTo(path)`.
  const Listing = Type.Object({
    title: Type.String({ minLength: 1 }),
    price: Type.Number({ minimum: 0 }),
    used: Type.Boolean({ default: false }),
    photo: Type.String({ format: 'binary', maxLength: 5_000_000, contentMediaType: 'image/*' }),
  })
  const types = ['multipart/form-data']
  const listing = {
    schema: { body: Listing },
    config: { body: { limit: '6mb', form: true, types } },
    validatorCompiler: TypeBoxValidatorCompiler, // It reports more than one fault.
    attachValidation: true,
  }
  app.post('/listing', listing, async (request, reply) => {
    if (request.validationError) {
      const { statusCode = 400, code, message } = request.validationError as FastifyError
      return reply.code(statusCode).send({ code, message, errors: submissionOf(request).errors })
    }
    const photo = await request.content.file('photo')
    return { ...request.body, type: photo.type, bytes: photo.content.size }
  })

  // The same with a file of any type.
  const Profile = Type.Object({ name: Type.String(), age: Type.Integer(), photo: Type.String({ format: 'binary' }) })
  const schema = { consumes: types, body: Profile }
  app.post('/profile', { schema, config: { body: { limit: '20mb', form: true, types } } }, async (request) => {
    const photo = await request.content.file('photo')
    return { ...request.body, bytes: photo.content.size, sha256: await sha256(photo.content) }
  })

  // A form as it arrives, in constant memory and with nothing on disk.
  app.post('/files', { config: { body: { limit: '16gb', parse: false } } }, async (request) => {
    const files = []
    for await (const { filename, content } of request.content.parts()) {
      if (filename === undefined) continue
      const hash = createHash('sha256')
      for await (const piece of content) hash.update(piece)
      files.push({ filename, bytes: content.received, sha256: hash.digest('hex') })
    }
    return files
  })
}
