const app = require('fastify')()
const { BodyError, BytesReader } = require('fastify-body-reader/io')

async function main() {
  await app.register(require('fastify-body-reader'), { limit: 20 })
  app.setErrorHandler((error) => `${error instanceof BodyError} ${error.code}`)
  app.post('/', async ({ body, content }, reply) => {
    const chunks = []
    for await (const { data, last } of content.reader().chunks(4)) chunks.push(`${data}:${last}`)
    return reply.sendPrefixed((size) => `${size} `, new BytesReader([body, await content.json(), chunks].join(' ')))
  })
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  for (const body of ['123456', '1'.repeat(21)]) {
    const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
    console.log(response.status, await response.text())
  }
  await app.close()
}

main()
