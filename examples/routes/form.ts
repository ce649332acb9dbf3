import { type FastifyPluginAsyncTypebox, TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import type { FastifyError } from 'fastify'
import { submissionOf } from 'fastify-body-reader'
import { Type } from 'typebox'

/** A form becomes what its schema says. A real route would call `photo.content.saveTo(path)`. */
export const forms: FastifyPluginAsyncTypebox = async (app) => {
  const Listing = Type.Object({
    title: Type.String({ minLength: 1 }),
    price: Type.Number({ minimum: 0 }),
    used: Type.Boolean({ default: false }),
    photo: Type.String({ format: 'binary', maxLength: 5_000_000, contentMediaType: 'image/*' }),
  })
  const config = { body: { limit: '6mb', form: true, types: ['multipart/form-data'] } }
  const allErrors = { attachValidation: true, validatorCompiler: TypeBoxValidatorCompiler }

  app.post('/listing', { schema: { body: Listing }, config, ...allErrors }, async (request, reply) => {
    if (request.validationError) {
      const { statusCode = 400, code, message } = request.validationError as FastifyError
      return reply.code(statusCode).send({ code, message, errors: submissionOf(request).errors })
    }
    const photo = await request.content.file('photo')
    return { ...request.body, type: photo.type, bytes: photo.content.size }
  })

  // The same with a file of any type.
  const Profile = Type.Object({ name: Type.String(), age: Type.Integer(), photo: Type.String({ format: 'binary' }) })
  const profile = { schema: { body: Profile }, config: { body: { ...config.body, limit: '20mb' } } }
  app.post('/profile', profile, async (request) => {
    const { content } = await request.content.file('photo')
    return { ...request.body, bytes: content.size, sha256: await content.digest('sha256') }
  })
}
