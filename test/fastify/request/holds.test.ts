import { setImmediate as turn } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { outcome, signal } from '../../support/bytes.js'
import { JSON_TYPE } from '../../support/clients.js'
import { PROTOCOLS, serve } from '../../support/serve.js'

describe.each(PROTOCOLS)('over %s', (protocol) => {
  test.each(['/', '/passed-on', '/missing'])(
    'an onResponse hook that is added last reads the body of %s, which is then freed',
    async (path) => {
      const read = signal()
      const { send, idle } = await serve(
        (app) =>
          app
            .post('/', async () => 'ok')
            .post('/passed-on', (_request, reply) => void reply.callNotFound())
            .addHook('onResponse', async ({ content }) =>
              read.resolve(await outcome(turn().then(() => content.text()))),
            ),
        { protocol },
      )
      await send({ path, headers: JSON_TYPE, body: '12' })
      expect(await read).toBe('12')
      await idle()
    },
  )

  test("callNotFound frees the body where only the route's own hook would have run", async () => {
    const route = { onResponse: async () => {} }
    const { send, idle } = await serve((app) => app.post('/', route, (_request, reply) => void reply.callNotFound()), {
      protocol,
    })
    expect((await send({ headers: JSON_TYPE, body: '12' })).status).toBe(404)
    await idle()
  })
})
