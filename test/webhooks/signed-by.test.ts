import { createHmac } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { sign as signForGitHub } from '@octokit/webhooks-methods'
import { signedBy } from 'fastify-body-reader/webhooks'
import { Webhook } from 'standardwebhooks'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { MB, noise } from '../support/bytes.js'
import { head, JSON_TYPE } from '../support/clients.js'
import { randomFor } from '../support/random.js'
import { CACHED, PROTOCOLS, STREAMED, serve } from '../support/serve.js'

// Stripe's own library is heavy, so test/package/sdks.test.ts has the comparison with it.

const SECRET = `whsec_${Buffer.from('a secret of the right length').toString('base64')}`
const BODY = '{ "name": "Zoë" }\n'
const hmac = (text, encoding = 'hex', algorithm = 'sha256') =>
  createHmac(algorithm, SECRET).update(text).digest(encoding)
const now = () => Math.floor(Date.now() / 1000)
const standard = (prefix) => (body, time) => ({
  [`${prefix}-id`]: 'msg_1',
  [`${prefix}-timestamp`]: String(time),
  [`${prefix}-signature`]: `v1a,AAAA v1,AAAA ${new Webhook(SECRET).sign('msg_1', new Date(time * 1000), body)}`,
})

/** A scheme, how its sender signs a body at a time, and whether that time counts. */
const SENDERS = [
  ['github', async (body) => ({ 'X-Hub-Signature-256': await signForGitHub(SECRET, body) }), false],
  ['stripe', (body, time) => ({ 'stripe-signature': `t=${time},v1=00,v1=${hmac(`${time}.${body}`)},v0=00` }), true],
  [
    'slack',
    (body, time) => ({
      'x-slack-signature': `v0=${hmac(`v0:${time}:${body}`)}`,
      'x-slack-request-timestamp': String(time),
    }),
    true,
  ],
  ['shopify', (body) => ({ 'x-shopify-hmac-sha256': hmac(body, 'base64') }), false],
  ['shopify', (body) => ({ 'shopify-hmac-sha256': hmac(body, 'base64') }), false],
  ['standard', standard('webhook'), true],
  ['standard', standard('svix'), true],
  [{ header: 'X-Sig' }, (body) => ({ 'x-sig': hmac(body).toUpperCase() }), false],
  [
    { header: 'x-sig', algorithm: 'sha1', encoding: 'base64url', prefix: 's ' },
    (body) => ({ 'x-sig': `s ${hmac(body, 'base64url', 'sha1')}` }),
    false,
  ],
]

const guarded = (onRequest, options = {}, setting = {}) =>
  serve((app) => app.post('/', { onRequest, ...options }, async ({ body }) => body ?? 'none'), setting)

describe.each(SENDERS)('%j', (scheme, sign, signsTime) => {
  test.each(PROTOCOLS)('takes only what is signed, over %s', async (protocol) => {
    const { send } = await guarded(signedBy(scheme, ['whsec_b2xk', SECRET]), {}, { protocol })
    const sent = async (body, age = 0) => send({ headers: { ...JSON_TYPE, ...(await sign(BODY, now() - age)) }, body })
    expect((await sent(BODY, 290)).json).toEqual({ name: 'Zoë' })
    for (const changed of [BODY.trim(), '{', ''])
      expect((await sent(changed)).json).toMatchObject({ statusCode: 401, code: 'BODY_INVALID_SIGNATURE' })
    for (const age of [310, -310]) expect((await sent(BODY, age)).status).toBe(signsTime ? 401 : 200)
  })

  test('gives 401 for a header of any shape, and lets no secret out', async () => {
    const { send, logs } = await guarded(signedBy(scheme, SECRET))
    const good = await sign(BODY, now())
    const answers = []
    for (let index = 0; index < 80; index++) {
      const { pick, below } = randomFor('headers', index)
      const name = pick(...Object.keys(good))
      const junk = () =>
        pick('', ',', '=', 't=', 'v1', 'v1=', 'v1,', 'v0=', 'sha256=', 'zz', '\xff', '-1', '1e9', '0'.repeat(64))
      const value = pick('', good[name].slice(0, below(4))) + junk() + junk() + junk()
      answers.push(
        (await send({ headers: { ...JSON_TYPE, ...good, [name]: value }, body: pick(BODY, `${BODY} `) })).json,
      )
    }
    expect(answers.filter(({ statusCode }) => statusCode !== 401)).toEqual([])
    expect(JSON.stringify([answers, logs])).not.toMatch(/whsec|Zoë|[\da-f]{40}|[\w+/]{43}=/)
  })

  test('refuses what the headers show before it asks for the body', async () => {
    const { connect } = await guarded(signedBy(scheme, SECRET, { tolerance: 5000 }))
    for (const signed of signsTime ? [{}, await sign(BODY, now() - 10)] : [{}]) {
      const wire = await connect()
      wire.write(head('POST /', { ...signed, 'content-length': 9, expect: '100-continue' }))
      await wire.until('BODY_INVALID_SIGNATURE')
      expect(wire.statuses).toEqual([401])
    }
  })
})

// The worked examples that GitHub and Standard Webhooks publish.
test.each([
  [
    'github',
    "It's a Secret to Everybody",
    'Hello, World!',
    { 'x-hub-signature-256': 'sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17' },
  ],
  [
    'standard',
    'whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw',
    '{"test": 2432232314}',
    {
      'webhook-id': 'msg_p5jXN8AQM9LWM0D4loKWxJek',
      'webhook-timestamp': '1614265330',
      'webhook-signature': 'v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=',
    },
  ],
])("%s's own example passes", async (scheme, secret, body, signed) => {
  const { send } = await guarded(signedBy(scheme, secret))
  const clock = vi.spyOn(Date, 'now').mockReturnValue(1614265330_000)
  onTestFinished(() => clock.mockRestore())
  expect((await send({ headers: { 'content-type': 'text/plain', ...signed }, body })).text).toBe(body)
})

const OWN = { header: 'x-sig' }

test('the bytes count as they were sent, at any size, and take no share of admission', async () => {
  const { send } = await guarded(signedBy(OWN, Buffer.from(SECRET)), CACHED, {
    plugin: { limit: '9mb', admission: { memory: 1, wait: 0 } },
  })
  const bodies = [gzipSync(noise(5 * MB)), gzipSync(noise(4 * MB)), Buffer.alloc(0)]
  const answers = bodies.map((body) => send({ headers: { 'content-encoding': 'gzip', 'x-sig': hmac(body) }, body }))
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([200, 200, 200])
})

test('a route that does not cache is told so', async () => {
  const { send } = await guarded(signedBy(OWN, SECRET), STREAMED)
  expect((await send({ headers: { 'x-sig': hmac('a') }, body: 'a' })).json).toMatchObject({
    statusCode: 500,
    message: expect.stringContaining('not cached'),
  })
})

test.each([[undefined], [''], [[]], [[SECRET, '']], [[SECRET, undefined]], [Buffer.alloc(0)], [7]])(
  'the secret %j lets nothing in',
  async (secret) => {
    expect(() => signedBy(OWN, secret)).toThrow(TypeError)
    const { send } = await guarded(signedBy(OWN, async ({ query }) => (query.known ? SECRET : secret)))
    const sent = (path, signature) => send({ path, headers: { ...JSON_TYPE, 'x-sig': signature }, body: '1' })
    expect((await sent('/', createHmac('sha256', '').update('1').digest('hex'))).status).toBe(500)
    expect((await sent('/?known=1', hmac('1'))).status).toBe(200)
  },
)

test.each([
  [SECRET, 'github'],
  ['standard', 'whsec_'],
  ['standard', 'whsec_not base64'],
  [{ header: 'a b' }, SECRET],
  [{ header: 'a', algorithm: 'crc' }, SECRET],
  [{ header: 'a', encoding: 'utf8' }, SECRET],
  ['slack', SECRET, { tolerance: '5m' }],
])('signedBy(%j, %j) throws at once, and shows no secret', (...parts) => {
  expect(() => signedBy(...parts)).toThrow(
    expect.objectContaining({ message: expect.not.stringContaining(SECRET.slice(6, 20)) }),
  )
})

describe('secrets as people paste them', () => {
  const signedWith = (key) => {
    const time = now()
    const signature = createHmac('sha256', key).update(`msg_1.${time}.${BODY}`).digest('base64')
    return {
      ...JSON_TYPE,
      'webhook-id': 'msg_1',
      'webhook-timestamp': String(time),
      'webhook-signature': `v1,${signature}`,
    }
  }

  test.each([' ', '\r\n', Buffer.from('\n'), 'whpk_c2VjcmV0', 'v1a,whpk_c2VjcmV0', 'whsk_c2VjcmV0'])(
    '%j would let anybody sign',
    (secret) => {
      for (const scheme of ['standard', 'github']) expect(() => signedBy(scheme, secret)).toThrow(TypeError)
    },
  )

  test.each([
    [`v1,${SECRET}`, 'a secret of the right length'],
    [`${SECRET}\r\n`, 'a secret of the right length'],
    ['polar_whs_abc', 'polar_whs_abc'],
  ])('%j is taken for Standard Webhooks', async (secret, key) => {
    const { send } = await guarded(signedBy('standard', secret))
    expect((await send({ headers: signedWith(key), body: BODY })).status).toBe(200)
    expect((await send({ headers: signedWith('another'), body: BODY })).status).toBe(401)
  })

  test.each([SECRET, `${SECRET}\n`])('one with a line end matches a sender who has %j', async (key) => {
    const headers = { ...JSON_TYPE, 'x-hub-signature-256': await signForGitHub(key, BODY) }
    expect((await (await guarded(signedBy('github', `${SECRET}\n`))).send({ headers, body: BODY })).status).toBe(200)
  })

  test('a sender that signs before it compresses is told so', async () => {
    const { send, logs } = await guarded(signedBy('github', SECRET))
    const headers = {
      ...JSON_TYPE,
      'content-encoding': 'gzip',
      'x-hub-signature-256': await signForGitHub(SECRET, BODY),
    }
    expect([(await send({ headers, body: gzipSync(BODY) })).json.message, logs[0].advice]).toEqual(
      Array(2).fill(expect.stringContaining('compression')),
    )
  })
})
