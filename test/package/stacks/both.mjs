// `import` and `require` in one process.
import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import Fastify from 'fastify'
import * as imported from 'fastify-body-reader'
import { z } from 'zod'
import mainJob from './main-job.cjs'

const require = createRequire(import.meta.url)
const io = require('fastify-body-reader/io')
const { download } = require('fastify-body-reader/undici')

assert.equal(require('fastify-body-reader'), imported.default)
assert.equal(require('fastify-body-reader/webhooks').signedBy, (await import('fastify-body-reader/webhooks')).signedBy)
assert.equal(require('fastify-body-reader').default, imported.default)
await assert.rejects(imported.Content.from('').json(), io.BodyError)
assert(io.Content.from('') instanceof imported.Content)

// Once one side has used up the shared memory, the other's content takes a file.
const kept = Array.from({ length: 64 }, () => imported.Content.from(Buffer.alloc(2 ** 20)))
for (const content of kept) await content.reader().skip(Infinity)
const before = readdirSync('/dev/fd').length
kept.push(io.Content.from('small'))
await kept.at(-1).text()
assert.equal(readdirSync('/dev/fd').length, before + 1)
await Promise.all(kept.map((content) => content.release()))

console.log(await mainJob({ Fastify, bodyReader: imported.default, Content: io.Content, z, download }))
