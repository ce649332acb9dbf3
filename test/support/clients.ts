import { once } from 'node:events'
import http from 'node:http'
import type http2 from 'node:http2'
import https from 'node:https'
import net from 'node:net'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { cut } from './bytes.js'

export interface Outgoing {
  method?: string
  path?: string
  headers?: Record<string, string>
  body?: Buffer | string
  /** Leaves out Content-Length. A number is the size of each piece. */
  chunked?: boolean | number
}

/** A shared key gives real TLS with no certificate to keep. */
export const TLS = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2' } as const
export const TLS_KEY = Buffer.alloc(16, 1)

function answer(status: number, headers: Record<string, unknown>, body: Buffer) {
  return {
    status,
    headers,
    body,
    get text() {
      return body.toString()
    },
    get json() {
      return JSON.parse(body.toString())
    },
  }
}

export type Answer = ReturnType<typeof answer>

function prepare({ method = 'POST', path = '/', headers = {}, body, chunked }: Outgoing) {
  const bytes = Buffer.from(body ?? '')
  const length = chunked || body === undefined ? {} : { 'content-length': String(bytes.length) }
  const pieces = cut(bytes, typeof chunked === 'number' ? chunked : 256 * 1024)
  return { method, path, headers: { ...length, ...headers }, pieces }
}

export async function sendHttp1(port: number, agent: http.Agent, outgoing: Outgoing) {
  const { pieces, ...options } = prepare(outgoing)
  if (outgoing.chunked) options.headers['transfer-encoding'] = 'chunked'
  const request = (agent instanceof https.Agent ? https : http).request({ ...options, host: '127.0.0.1', port, agent })
  for (const piece of pieces) request.write(piece)
  const [response] = await once(request.end(), 'response')
  // The rest of a refused upload may fail to go out.
  request.on('error', () => {})
  return answer(response.statusCode, response.headers, await buffer(response))
}

export async function sendHttp2(session: http2.ClientHttp2Session, outgoing: Outgoing) {
  const { method, path, headers, pieces } = prepare(outgoing)
  const endStream = outgoing.body === undefined
  const stream = session.request({ ':method': method, ':path': path, ...headers }, { endStream })
  const received: Buffer[] = []
  let head = {}
  stream.on('data', (piece) => received.push(piece))
  stream.on('response', (given) => {
    head = given
  })
  if (!endStream) Readable.from(pieces).pipe(stream)
  await once(stream, 'end')
  if (stream.rstCode) throw new Error(`The stream was reset with code ${stream.rstCode}`)
  stream.on('error', () => {})
  return answer(head[':status'], head, Buffer.concat(received))
}

export async function sendInjected(app, outgoing: Outgoing) {
  const { method, path, headers, pieces } = prepare(outgoing)
  const payload = outgoing.chunked ? Readable.from(pieces) : outgoing.body
  const response = await app.inject({ method, url: path, headers, payload })
  return answer(response.statusCode, response.headers, response.rawPayload)
}

/** A bare connection, for what no well-behaved client would send. */
export async function connect(port: number, host = '127.0.0.1') {
  const socket = net.connect({ host, port, allowHalfOpen: true, noDelay: true })
  await once(socket, 'connect')
  const pieces: Buffer[] = []
  socket.on('data', (piece) => pieces.push(piece)).on('error', () => {})
  const wire = {
    socket,
    ended: new Promise((resolve) => socket.once('end', resolve).once('close', resolve)),
    closed: new Promise((resolve) => socket.once('close', resolve)),
    get bytes() {
      return Buffer.concat(pieces)
    },
    get text() {
      return wire.bytes.toString('latin1')
    },
    get statuses() {
      return [...wire.text.matchAll(/HTTP\/1\.1 (\d+)/g)].map((match) => Number(match[1]))
    },
    write: (bytes: Buffer | string) => new Promise((resolve) => socket.write(bytes, resolve)),
    async until(wanted: string) {
      while (!wire.text.includes(wanted)) {
        if (socket.readableEnded || socket.destroyed) throw new Error(`Closed before ${wanted}: ${wire.text}`)
        await Promise.race([new Promise((resolve) => socket.once('data', resolve)), wire.ended])
      }
    },
  }
  return wire
}

export function head(line: string, headers: Record<string, string | number> = {}) {
  const fields = Object.entries({ host: 'test', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`)
  return `${line} HTTP/1.1\r\n${fields.join('')}\r\n`
}

export function chunk(text: string) {
  return `${text.length.toString(16)}\r\n${text}\r\n`
}

export const CHUNKED = { 'transfer-encoding': 'chunked' }
export const JSON_TYPE = { 'content-type': 'application/json' }
