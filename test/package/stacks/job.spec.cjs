const mainJob = require('./main-job.cjs')

test('the main job runs with all three entries required', async () => {
  const modules = {
    Fastify: require('fastify'),
    bodyReader: require('fastify-body-reader'),
    Content: require('fastify-body-reader/io').Content,
    download: require('fastify-body-reader/undici').download,
    z: require('zod').z,
  }
  expect(await mainJob(modules)).toBe('passed')
}, 60_000)
