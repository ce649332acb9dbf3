// Compiled as an ES module and as CommonJS, against the installed package.
import Fastify from 'fastify'
import bodyReader, {
  BodyError,
  type BodyReaderOptions,
  type Content,
  LimitReader,
  type Part,
  type Saved,
} from 'fastify-body-reader'
import { BytesReader, type Reader } from 'fastify-body-reader/io'
import { type Download, download, forward } from 'fastify-body-reader/undici'
import { type Secret, signedBy } from 'fastify-body-reader/webhooks'

const options: BodyReaderOptions = { limit: '1mb', spool: { threshold: 1024 } }
const app = Fastify().register(bodyReader, options)

app.post('/', { config: { body: { limit: 10, parse: false } } }, async (request, reply) => {
  const content: Content = request.content
  const reader: Reader = new LimitReader(new BytesReader(await content.raw.bytes()), '1kb')
  const fetched: Download = await download('http://127.0.0.1', { limit: app.bodyReader.stats().diskBytes })
  const { body } = await forward(request, 'http://127.0.0.1', { attempts: 2 })
  reply.sendParts(reader, fetched.content, body)
  return reply.sendPrefixed((size) => size.toFixed(), content)
})
const secret: Secret = ['a', Buffer.from('b')]
app.post(
  '/form',
  { onRequest: signedBy('github', secret), config: { body: { multipart: { maxParts: 9 }, types: ['*/*'] } } },
  async ({ content }) => {
    const part: Part = await content.file('a')
    const saved: Saved<string> = await part.content.saveTo('a', { digest: 'sha256' })
    return saved.digest.length
  },
)
app.setErrorHandler((error) => (error instanceof BodyError ? error.code : 'other'))

// @ts-expect-error: the status is 400 or 413
app.post('/', { config: { body: { limitStatus: 500 } } }, async () => '')
// @ts-expect-error: parse is a boolean
app.post('/', { config: { body: { parse: 'no' } } }, async () => '')
// @ts-expect-error: text is a string
app.post('/', async (request): Promise<number> => request.content.text())
