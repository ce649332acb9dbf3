import { buildApp } from './app.js'

const { HOST = '127.0.0.1', PORT = '3000', SPOOL_DIR, WEBHOOK_SECRET } = process.env
const secret = WEBHOOK_SECRET || 'example-secret'

const app = await buildApp({ secret, spoolDir: SPOOL_DIR, server: { logger: true } })
const url = await app.listen({ host: HOST, port: Number(PORT) })

// Requests under way finish first. A second signal ends the process at once.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    // `close` ends only the connections that are idle now, and would wait out the keep-alive of the others.
    setInterval(() => app.server.closeIdleConnections(), 100).unref()
    void app.close()
  })
}

const event = '{"type":"order.paid","order":{"id":7}}'
// The HMAC of that event under the example's own secret. A real secret signs nothing that goes into a log.
const signature = WEBHOOK_SECRET
  ? 'HMAC_SHA256_OF_THE_BODY'
  : 'c9cff5f5c9a789d868370eb3c1fb87d81e54608857ee353fe4d9ca2689378b1c'

console.log(`
Open ${url}/ in a browser, or try these:

head -c 20000000 /dev/zero | curl ${url}/upload --data-binary @-
head -c 200000 /dev/zero | curl ${url}/upload --data-binary @-
curl ${url}/webhook -H 'content-type: application/json' -H 'x-signature: ${signature}' -d '${event}'
curl ${url}/frame -d hello
printf hello | curl ${url}/profile -F 'photo=@-;filename=me.png' -F name=Ada -F age=36
printf '{"name":"a","amount":2}\\n{"name":"b","amount":3}' | curl ${url}/import --data-binary @-
`)
