import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { signedBy } from 'fastify-body-reader/webhooks'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { hashAll, MB, noise, sha256 } from '../support/bytes.js'
import { connect, head, JSON_TYPE } from '../support/clients.js'
import { freePort, launch, temporaryDirectory } from '../support/process.js'
import { snippetUnder } from '../support/readme.js'
import { serve } from '../support/serve.js'
import { run } from '../support/shell.js'

// The vendors' SDKs are heavy, so they are installed here, beside the packed package.

const PACKAGES = [
  '@aws-sdk/client-s3@3.1193.0',
  '@aws-sdk/lib-storage@3.1193.0',
  'stripe@~23.4.0',
  'fastify@5',
  '@types/node@20',
]
const patiently = (check) => vi.waitFor(check, { timeout: 90_000, interval: 200 })

let project: string
const load = (name) => createRequire(join(project, 'index.js'))(name)

beforeAll(async () => {
  project = await mkdtemp(join(tmpdir(), 'body-reader-sdks-'))
  await run('npm', ['pack', '--pack-destination', project])
  const [tarball] = await readdir(project)
  await writeFile(join(project, 'package.json'), '{ "type": "module" }')
  await run('npm', ['install', '--prefer-offline', '--no-audit', `./${tarball}`, ...PACKAGES], project)
})
afterAll(() => rm(project, { recursive: true }))

test("what Stripe's library signs passes, and nothing else does", async () => {
  const [secret, payload] = ['whsec_test', '{ "name": "Zoë" }']
  const { send } = await serve((app) => app.post('/', { onRequest: signedBy('stripe', secret) }, async () => 'ok'))
  const statusOf = async (options, body = payload) => {
    const signature = load('stripe').webhooks.generateTestHeaderString({ payload, secret, ...options })
    return (await send({ headers: { ...JSON_TYPE, 'stripe-signature': signature }, body })).status
  }
  const wrong = [{ secret: 'whsec_other' }, { timestamp: 1e9 }, { scheme: 'v0' }]
  expect([
    await statusOf({}),
    await statusOf({}, `${payload} `),
    ...(await Promise.all(wrong.map((one) => statusOf(one)))),
  ]).toEqual([200, 401, 401, 401, 401])
})

/** SeaweedFS on loopback, and the settings that lead the AWS SDK there and nowhere else. */
async function startS3(attempts = 3) {
  await run('weed', ['version']).catch(() => {
    throw new Error('This test needs `weed` on PATH: micromamba create -p DIR -c conda-forge seaweedfs')
  })
  const dir = await temporaryDirectory()
  const identity = { name: 'test', credentials: [{ accessKey: 'test', secretKey: 'test-secret' }], actions: ['Admin'] }
  await writeFile(join(dir, 's3.json'), JSON.stringify({ identities: [identity] }))
  const ports = {}
  for (const part of ['master', 'volume', 'filer', 's3'])
    for (const kind of ['port', 'port.grpc']) ports[`${part}.${kind}`] = await freePort()
  const flags = [
    '-s3',
    '-s3.config=s3.json',
    '-dir=.',
    '-ip=127.0.0.1',
    '-ip.bind=127.0.0.1',
    '-master.volumeSizeLimitMB=100',
    '-volume.max=20',
    '-s3.port.iceberg=0',
    '-master.telemetry=false',
  ]
  const server = spawn(
    'weed',
    ['server', ...flags, ...Object.entries(ports).map(([name, port]) => `-${name}=${port}`)],
    { cwd: dir, stdio: ['ignore', 'ignore', 'pipe'] },
  )
  const exited = once(server, 'exit')
  onTestFinished(() => server.kill('SIGKILL') && exited)
  let log = ''
  server.stderr.on('data', (piece) => {
    log = (log + piece).slice(-2000)
  })
  // It binds its ports over some seconds, and a port that was free may have been taken by then.
  const isUp = () =>
    server.exitCode === null && connect(ports['s3.port']).then(({ socket }) => Boolean(socket.destroy()))
  if (!(await vi.waitFor(isUp, { timeout: 60_000, interval: 200 }).catch(() => false))) {
    server.kill('SIGKILL')
    if (attempts === 1) throw new Error(`SeaweedFS did not start:\n${log}`)
    return startS3(attempts - 1)
  }
  return {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${ports['s3.port']}`,
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test-secret',
    AWS_EC2_METADATA_DISABLED: 'true',
  }
}

test('the S3 recipe stores an upload, and one that fails leaves no object and no unfinished upload', async () => {
  const env = await startS3()
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value)
  const s3 = new (load('@aws-sdk/client-s3').S3)({ endpoint: env.AWS_ENDPOINT_URL, forcePathStyle: true })
  onTestFinished(() => s3.destroy())
  const Bucket = 'uploads'
  await patiently(() => s3.createBucket({ Bucket }))
  const stored = async () => [
    (await s3.listObjectsV2({ Bucket })).Contents?.length ?? 0,
    (await s3.listMultipartUploads({ Bucket })).Uploads?.length ?? 0,
  ]

  const source = [
    "import Fastify from 'fastify'\nimport bodyReader from 'fastify-body-reader'",
    "const app = Fastify()\nawait app.register(bodyReader)\napp.addHook('onRequest', async (request) => request.limitBody('30mb'))",
    await snippetUnder('docs/stream-an-upload.md', 'Send it to S3'),
    "console.log(await app.listen({ host: '127.0.0.1', port: 0 }))",
  ]
  await writeFile(join(project, 's3.ts'), source.join('\n'))
  await run(
    resolve('node_modules/.bin/tsc'),
    ['--strict', '--skipLibCheck', '--types', 'node', '--module', 'nodenext', 's3.ts'],
    project,
  )
  const { url, port } = await launch(join(project, 's3.js'), env)
  const post = async (body) => (await fetch(`${url}/objects`, { method: 'POST', body, duplex: 'half' })).json()

  const wire = await connect(port)
  await wire.write(head('POST /objects', { 'content-length': 29 * MB }))
  await wire.write(noise(12 * MB))
  await patiently(async () => expect(await stored()).toEqual([0, 1]))
  wire.socket.destroy()
  await patiently(async () => expect(await stored()).toEqual([0, 0]))
  expect((await post(new Blob([noise(31 * MB)]).stream())).code).toBe('BODY_TOO_LARGE')
  await patiently(async () => expect(await stored()).toEqual([0, 0]))

  const { key } = await post(noise(12 * MB))
  expect(await hashAll((await s3.getObject({ Bucket, Key: key })).Body)).toBe(sha256(noise(12 * MB)))
  expect(await stored()).toEqual([1, 0])
})
