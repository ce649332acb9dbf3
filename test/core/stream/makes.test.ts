import JSONStream from 'JSONStream'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough, Stream } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setImmediate as turn } from 'node:timers/promises'
import { Reader } from 'fastify-body-reader/io'
import FormData from 'form-data'
import { Minipass } from 'minipass'
import portable from 'readable-stream'
import streamx from 'streamx'
import * as tar from 'tar'
import { describe, expect, test } from 'vitest'
import { cut, KB, MB, noise, outcome, sha256 } from '../../support/bytes.js'
import { head } from '../../support/clients.js'
import { temporaryDirectory } from '../../support/process.js'
import { BROKEN } from '../../support/readers.js'
import { eventually, SOCKETS, serve } from '../../support/serve.js'

/** A stream that a test writes to. */
function written(stream) {
  return {
    source: stream,
    give: (bytes) => stream.write(bytes),
    end: () => stream.end(),
    fail: () => stream.destroy(BROKEN),
    isClosed: () => stream.destroyed,
  }
}

/** As streams were before Node 0.10: it emits whether or not anybody listens. */
function oldStyle() {
  const source = Object.assign(new Stream(), {
    readable: true,
    destroy: () => Object.assign(source, { destroyed: true }),
  })
  return {
    source,
    give: (bytes) => source.emit('data', bytes),
    end: () => source.emit('end'),
    fail: () => source.emit('error', BROKEN),
    isClosed: () => source.destroyed === true,
  }
}

function web(wrap = (stream) => stream) {
  let isCancelled = false
  const handle = { isClosed: () => isCancelled }
  const start = (controller) =>
    Object.assign(handle, {
      give: (bytes) => controller.enqueue(bytes),
      end: () => controller.close(),
      fail: () => controller.error(BROKEN),
    })
  const cancel = () => {
    isCancelled = true
  }
  return Object.assign(handle, { source: wrap(new ReadableStream({ start, cancel })) })
}

const MAKES = {
  Node: () => written(new PassThrough()),
  Minipass: () => written(new Minipass()),
  'Minipass, async': () => written(new Minipass({ async: true })),
  'old style': oldStyle,
  'readable-stream': () => written(new portable.PassThrough()),
  streamx: () => written(new streamx.PassThrough()),
  web,
  Response: () => web((stream) => new Response(stream)),
}

const BYTES = noise(MB)
const GET = { method: 'GET' }
const respond = (source, protocol = 'http1') =>
  serve((app) => app.get('/', (_request, reply) => reply.sendParts('<', source(), '>')), { protocol })
const framed = (bytes) => sha256(Buffer.concat([Buffer.from('<'), Buffer.from(bytes), Buffer.from('>')]))

describe.each(Object.entries(MAKES))('a stream of %s', (_name, make) => {
  /** Gives its source, and a turn later fills it: some pieces at once, and some after a rest. */
  const filling = (live, ending) => () => {
    turn().then(async () => {
      for (const [index, piece] of cut(BYTES, 40 * KB, 7).entries()) {
        live.give(piece)
        if (index % 5 === 0) await turn()
      }
      ending()
    })
    return live.source
  }

  test.each(SOCKETS)('comes whole over %s', async (protocol) => {
    const live = make()
    const { send } = await respond(filling(live, live.end), protocol)
    expect(sha256((await send(GET)).body)).toBe(framed(BYTES))
  })

  test.each(SOCKETS)('that fails midway breaks the transfer over %s', async (protocol) => {
    const live = make()
    const { send } = await respond(filling(live, live.fail), protocol)
    await expect(send(GET)).rejects.toThrow(/aborted|reset|INTERNAL_ERROR/)
  })

  test('gives its error to a reader', async () => {
    const live = make()
    expect(await outcome(Reader.from(filling(live, live.fail)()).readAll())).toBe('BROKEN')
  })

  test('is closed when the client leaves', async () => {
    const live = make()
    const wire = await (await respond(filling(live, () => {}))).connect()
    wire.write(head('GET /'))
    await eventually(() => expect(wire.bytes.length).toBeGreaterThan(MB))
    wire.socket.destroy()
    await eventually(() => expect(live.isClosed()).toBe(true))
  })
})

test.each(['Minipass', 'old style', 'Node'])(
  'a stream of %s that is destroyed with no error is cut, and does not hang',
  async (name) => {
    const live = MAKES[name]()
    const reading = outcome(Reader.from(live.source).readAll())
    live.give('a')
    live.source.destroy()
    expect(await reading).toBe('BODY_TRUNCATED')
  },
)

test('a stream with only pipe is held back by a reader that rests', async () => {
  const source = new Minipass()
  const reader = Reader.from(source)
  for (const piece of cut(BYTES, 64 * KB)) source.write(piece)
  await reader.read()
  await turn()
  expect(source.bufferLength).toBe(MB - 64 * KB)
  await reader.close()
})

test('an archive of tar is sent whole', async () => {
  const cwd = await temporaryDirectory()
  for (const name of ['a', 'b']) await writeFile(join(cwd, name), noise(3 * MB))
  const pack = () => tar.c({ cwd, portable: true }, ['a', 'b'])
  expect(sha256((await (await respond(pack)).send(GET)).body)).toBe(framed(await pack().concat()))
})

test('the streams of JSONStream and form-data are sent whole', async () => {
  const json = () => {
    const stream = JSONStream.stringify('[', ',', ']')
    turn().then(() => [stream.write(1), stream.write('é'), stream.end()])
    return stream
  }
  expect((await (await respond(json)).send(GET)).text).toBe('<[1,"é"]>')
  const form = () => {
    const data = new FormData()
    data.setBoundary('edge')
    data.append('a', new PassThrough().end(BYTES))
    data.append('b', 'é')
    return data
  }
  expect(sha256((await (await respond(form)).send(GET)).body)).toBe(
    framed(await buffer(form().pipe(new PassThrough()))),
  )
})

test('a stream that waits for the callback of each write, as that of ExcelJS does, goes on', async () => {
  const source = {
    async pipe(destination) {
      for (const piece of 'abc') await new Promise((resolve) => destination.write(piece, resolve))
      destination.end()
    },
  }
  expect(String(await Reader.from(source).readAll())).toBe('abc')
})

test('any view of memory, and a Response with no body, are sources', async () => {
  const { buffer: memory } = Uint8Array.of(1, 2, 3, 4)
  const all = [new Uint16Array(memory), new DataView(memory, 3), new Response(null)]
  expect(await Promise.all(all.map(async (source) => [...(await Reader.from(source).readAll())]))).toEqual([
    [1, 2, 3, 4],
    [4],
    [],
  ])
})

test.each(Object.entries(MAKES))('a refusal closes the stream of %s that it replaces', async (_name, make) => {
  const live = make()
  const { send } = await serve((app) =>
    app.post('/', { config: { body: { parse: false, limit: 9 } } }, ({ content }) =>
      outcome(content.bytes()).then(() => live.source),
    ),
  )
  expect((await send({ body: noise(99), chunked: true })).json.code).toBe('BODY_TOO_LARGE')
  await eventually(() => expect(live.isClosed()).toBe(true))
})
