import Fastify from 'fastify'
import bodyReader, { Content } from 'fastify-body-reader'

for (const rules of [{}, { contentMediaType: 'image/png' }]) {
  const app = Fastify()
  await app.register(bodyReader, { form: true })
  const body = { type: 'object', properties: { photo: { type: 'string', format: 'binary', ...rules } } }
  app.post('/', { schema: { body } }, () => 'taken')
  console.log(
    await app.ready().then(
      () => 'ready',
      ({ message }) => message,
    ),
  )
}
console.log(await Content.from('7').json({ type: 'integer' }))
