import { replaceMethod } from '../bytes.js'
import { isHttp2, type RawResponse } from './messages.js'

/** The headers of a response at the last moment, wherever they were set. Names are in lower case. */
export interface ResponseHead {
  readonly status: number
  has(name: string): boolean
  get(name: string): string
  remove(name: string): void
}

/** Calls `adjust` as the headers are written, after every hook. Node calls `writeHead` for implicit headers too. */
export function beforeHead(res: RawResponse, adjust: (head: ResponseHead) => void): void {
  const target = res as { writeHead(status: number, ...rest: unknown[]): unknown }
  const writeHead = target.writeHead.bind(res)
  replaceMethod(target, 'writeHead', (status, ...rest) => {
    const given = (rest.find((part) => typeof part === 'object') ?? {}) as Record<string, unknown>
    const has = (name: string): boolean => given[name] !== undefined || res.hasHeader(name)
    const remove = (name: string): void => {
      delete given[name]
      if (res.hasHeader(name)) res.removeHeader(name)
    }
    if (!res.headersSent) adjust({ status, has, get: (name) => String(given[name] ?? res.getHeader(name)), remove })
    return writeHead(status, ...rest)
  })
}

/** Removes Content-Length beside Transfer-Encoding. Clients refuse a message with both (RFC 9112, section 6.2). */
export function keepOneFraming(res: RawResponse, head: ResponseHead): void {
  if (isHttp2(res)) head.remove('transfer-encoding')
  // Some clients wait for the body of a 304 that states a length.
  if (head.has('transfer-encoding') || head.status === 304) head.remove('content-length')
}
