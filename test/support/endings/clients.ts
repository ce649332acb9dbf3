import http2 from 'node:http2'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect, head, sendHttp2 } from '../clients.js'

// Each client sends a draw's request, and gives its status, or 'left', and a way to send the next request.

/** Large enough to need admission. */
export const NEXT = { path: '/next', headers: { 'content-type': 'text/plain' }, body: 'n'.repeat(70_000) }
const NEXT_ANSWER = `next:${NEXT.body.length}`
const NEXT_WIRE = head('POST /next', { ...NEXT.headers, 'content-length': NEXT.body.length }) + NEXT.body

/** A client whose answer may never come leaves at last. */
const patience = (draw) =>
  draw.client === 'leaving' ? sleep(20, 'left') : draw.mayHang ? sleep(200, 'left') : new Promise(() => {})

async function onNewConnection(port) {
  const wire = await connect(port)
  wire.write(NEXT_WIRE)
  await wire.until(NEXT_ANSWER)
  wire.socket.destroy()
}

async function http1(draw, { port }, { headers, sent, isWhole }) {
  const wire = await connect(port)
  const finals = () => wire.statuses.filter((status) => status !== 100)
  const isChunked = headers['content-length'] === undefined
  const framing = {
    ...(isChunked && { 'transfer-encoding': 'chunked' }),
    ...(draw.protocol === 'closing' && { connection: 'close' }),
  }
  const isPipelined = draw.protocol === 'pipelined' && isWhole
  wire.write(head('POST /', { ...headers, ...framing }))
  const upload = (async () => {
    if (draw.expect === 'waits') await wire.until('HTTP/1.1 ')
    if (draw.expect === 'waits' && wire.statuses[0] !== 100) return
    if (isChunked) wire.write(`${sent.length.toString(16)}\r\n`)
    wire.write(sent)
    if (isChunked && isWhole) wire.write('\r\n0\r\n\r\n')
    if (isPipelined) wire.write(NEXT_WIRE)
  })().catch(() => {})
  const answered = async () => {
    while (finals().length === 0 && !wire.socket.readableEnded && !wire.socket.destroyed) await sleep(2)
    return finals()[0] ?? 'no answer'
  }
  const status = await Promise.race([answered(), patience(draw)])
  if (status === 'left' || draw.client === 'leaving') wire.socket.destroy()

  const next = async () => {
    await upload
    const isKept = draw.client === 'whole' && status !== 'left' && !/connection: close/i.test(wire.text)
    if (!isKept) return onNewConnection(port)
    if (!isPipelined) wire.write(NEXT_WIRE)
    await wire.until(NEXT_ANSWER)
    if (finals().length !== 2) throw new Error(`Two requests got the answers ${finals()}`)
  }
  // A client that stays must not keep the server from closing, unless its connection is idle and healthy.
  return {
    status,
    next,
    idle: () => (draw.client === 'whole' ? wire.socket.destroy() : undefined),
    end: () => wire.socket.destroy(),
  }
}

async function overHttp2(draw, { port }, { headers, sent, isWhole }) {
  const session = http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 100 }).on('error', () => {})
  const stream = session.request({ ':method': 'POST', ...headers }).on('error', () => {})
  const upload = () => (isWhole ? stream.end(sent) : stream.write(sent))
  if (draw.expect === 'waits') stream.once('continue', upload)
  else upload()
  const answered = new Promise((resolve) => {
    stream.on('response', (given) => resolve(given[':status'])).on('close', () => resolve('no answer'))
  })
  const status = await Promise.race([answered, patience(draw)])
  if (status === 'left' || draw.client === 'leaving') stream.destroy()
  const next = async () => {
    const { text } = await sendHttp2(session, NEXT)
    if (text !== NEXT_ANSWER) throw new Error(`The next request got ${text}`)
  }
  stream.resume()
  // The server must end the stream itself. Node's client may hold one open over bytes that it can no longer send.
  const idle = async () => {
    while (!stream.closed && !stream.destroyed) await sleep(5)
    session.destroy()
  }
  return { status, next, idle, end: () => session.destroy() }
}

async function injected(draw, { app }, { headers, sent, isWhole }) {
  const payload = new PassThrough()
  payload[isWhole ? 'end' : 'write'](sent)
  const answered = app.inject({ method: 'POST', url: '/', headers, payload }).then(
    ({ statusCode }) => statusCode,
    () => 'broken',
  )
  const status = await Promise.race([answered, patience(draw)])
  const next = async () => {
    const { body } = await app.inject({ method: 'POST', url: NEXT.path, headers: NEXT.headers, payload: NEXT.body })
    if (body !== NEXT_ANSWER) throw new Error(`The next request got ${body}`)
  }
  return { status, next, idle: () => {}, end: () => {} }
}

export const CLIENTS = { 'kept alive': http1, closing: http1, pipelined: http1, http2: overHttp2, inject: injected }
