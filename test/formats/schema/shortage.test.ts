import { Agent } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { JSON_TYPE, sendHttp1 } from '../../support/clients.js'
import { IS_LONG } from '../../support/draws.js'
import { launch } from '../../support/process.js'

/** All requests share one connection, which is made while there are descriptors. */
async function start() {
  // tsx writes its cache in the background, and would give a descriptor back in the middle of a shortage.
  const env = { NODE_OPTIONS: '--expose-gc', TSX_DISABLE_CACHE: '1' }
  const { port } = await launch('test/support/starved-server.ts', env, 'ulimit -n 1024')
  const agent = new Agent({ keepAlive: true, maxSockets: 1 })
  onTestFinished(() => agent.destroy())
  return {
    get: async (path) => (await sendHttp1(port, agent, { method: 'GET', path })).json,
    post: (path, headers = JSON_TYPE) => sendHttp1(port, agent, { path, headers, body: '{"to":"a@example.com"}' }),
  }
}

const onLinux = test.runIf(process.platform === 'linux')

onLinux.each([
  ['the first schema', '/schema', JSON_TYPE],
  ['the first legacy charset', '/schema', { 'content-type': 'application/json; charset=gbk' }],
])('%s gets 503 while descriptors are short, and works afterwards', async (_name, path, headers) => {
  const { get, post } = await start()
  if (headers !== JSON_TYPE) await post(path)
  await get('/starve/0')
  expect((await post('/plain')).status).toBe(200)
  const { status, json } = await post(path, headers)
  expect([status, json.code, json.message.includes('/')]).toEqual([503, 'BODY_NO_SPACE', false])
  await get('/feed')
  expect((await post(path, headers)).json).toEqual({ to: 'a@example.com' })
})

test.runIf(IS_LONG && process.platform === 'linux')(
  'a schema with a format leaves nothing behind when it is written inside the handler',
  async () => {
    const { get, post } = await start()
    const heapAfter = async (count) => {
      for (let round = 0; round < count; round++) await post('/schema')
      return get('/heap')
    }
    const before = await heapAfter(300)
    expect(((await heapAfter(1000)) - before) / 1000).toBeLessThan(3000)
  },
)
