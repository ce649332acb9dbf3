// tRPC, and Mercurius with uploads, in an app that has added the plugin by the manual. Both declare their own routes.
import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin } from '@trpc/server/adapters/fastify'
import Fastify from 'fastify'
import bodyReader from 'fastify-body-reader'
import { GraphQLUpload } from 'graphql-upload-minimal'
import mercurius from 'mercurius'
import upload from 'mercurius-upload'

globalThis.app = Fastify()
await app.register(bodyReader, { limitStatus: 413 })
await import('./routes-recipe.js')

async function size(_root, { file }) {
  let count = 0
  for await (const piece of (await file).createReadStream()) count += piece.length
  return count
}
const schema = 'scalar Upload type Query { one: Int } type Mutation { size(file: Upload!): Int }'
await app.register(upload).register(mercurius, { schema, resolvers: { Upload: GraphQLUpload, Mutation: { size } } })

const trpc = initTRPC.create()
const router = trpc.router({ echo: trpc.procedure.input((value) => value).mutation(({ input }) => input) })
await app.register(fastifyTRPCPlugin, { prefix: '/trpc', trpcOptions: { router } })
const url = await app.listen({ host: '127.0.0.1', port: 0 })

function formOf(bytes) {
  const form = new FormData()
  form.append('operations', '{"query":"mutation($f: Upload!) { size(file: $f) }","variables":{"f":null}}')
  form.append('map', '{"0":["variables.f"]}')
  form.append('0', new Blob([Buffer.alloc(bytes)]), 'a.bin')
  return new Response(form)
}

/** With no Content-Length, so that the limit is met while the stack is reading. */
async function post(path, { body, headers }) {
  const response = await fetch(url + path, { method: 'POST', body, headers, duplex: 'half' })
  const { data, result, code } = await response.json()
  return [response.status, data?.size ?? result?.data ?? code]
}

const answers = [
  await post('/graphql', formOf(5e6)),
  await post('/graphql', formOf(40e6)),
  await post('/graphql', Response.json({ query: ' '.repeat(2e6) })),
  await post('/trpc/echo', Response.json('é')),
  await post('/trpc/echo', Response.json('a'.repeat(2e6))),
]
console.log(JSON.stringify(answers))
await app.close()
