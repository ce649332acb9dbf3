import http from 'node:http'
import http2 from 'node:http2'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { sha256 } from '../support/bytes.js'
import type { Request } from './mix.js'

/** Fewer than the resets that Node takes for a flood. */
const STREAMS_PER_SESSION = 200

function describe({ path, content }: Request, status: number, body: Buffer) {
  if (status !== 200) return JSON.parse(String(body)).code ?? JSON.parse(String(body)).error
  const expected = path === '/framed' ? `${content.length}\n${content}` : sha256(content)
  return String(body) === expected ? 'accepted' : 'WRONG BODY'
}

/** One user of the server, who sends a request at a time and names the answer. */
export class Client {
  #agent = new http.Agent({ keepAlive: true })
  #session: http2.ClientHttp2Session | undefined
  #streams = 0

  constructor(readonly ports: number[]) {}

  send(request: Request) {
    return new Promise<string>((resolve) => {
      const answer = (status, response) =>
        buffer(response).then(
          (body) => resolve(describe(request, status, body)),
          () => resolve('no answer'),
        )
      const stream = request.http2 ? this.#http2(request, answer) : this.#http1(request, answer)
      let answered = false
      stream
        .on('error', () => {})
        .on('response', () => {
          answered = true
        })
      stream.on('close', () => answered || resolve('no answer'))
      if (request.headers.expect) return void stream.once('continue', () => stream.end(request.sent))
      stream.write(request.sent.subarray(0, request.split))
      stream.write(request.sent.subarray(request.split), () => {
        if (request.kind === 'aborted' || (request.kind === 'truncated' && request.http2)) {
          resolve('no answer')
          stream.destroy(request.kind === 'aborted' ? undefined : new Error('Cut'))
        } else if (request.kind === 'truncated') stream.socket.end()
        else if (request.kind !== 'stalled') stream.end()
      })
    })
  }

  close() {
    this.#agent.destroy()
    this.#session?.destroy()
  }

  #http1({ path, headers }: Request, answer) {
    const options = { host: '127.0.0.1', port: this.ports[0], method: 'POST', path, headers, agent: this.#agent }
    return http.request(options, (response) => answer(response.statusCode, response))
  }

  #http2({ path, headers }: Request, answer) {
    if (this.#streams++ % STREAMS_PER_SESSION === 0) {
      this.#session?.destroy()
      this.#session = http2.connect(`http://127.0.0.1:${this.ports[1]}`, { maxSessionMemory: 1000 })
      // A lost session shows in the answers to its requests.
      this.#session.on('error', () => {})
    }
    const stream = this.#session.request({ ':method': 'POST', ':path': path, ...headers })
    // Reading the stream itself to its end would also wait for the upload, which a refusal cuts off.
    return stream.on('response', (head) => {
      const body = stream.pipe(new PassThrough())
      stream.on('error', (error) => body.destroy(error))
      answer(head[':status'], body)
    })
  }
}
