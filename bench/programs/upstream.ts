// The server behind a gateway. It answers /large with 64 MiB, and any other call with 1 KB of JSON.
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { jsonDocument } from '../documents.js'
import { reportUsage } from './usage.js'

const SMALL = jsonDocument(1e3, 'ascii')
const LARGE = Buffer.alloc(64 * 1024 * 1024, 'x')

const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => {
  const answer = request.url === '/large' ? LARGE : SMALL
  const headers = { 'content-type': 'application/json', 'content-length': answer.length }
  request.resume().on('end', () => response.writeHead(200, headers).end(answer))
})
server.listen(0, '127.0.0.1', () => reportUsage([(server.address() as AddressInfo).port]))
