import zlib from 'node:zlib'
import { KB, MULTIPART, multipartOf, noise, sha256 } from '../support/bytes.js'

export const LIMIT = 256 * KB

const TEXT = Buffer.from(noise(2 * LIMIT).toString('base64'))

/** Each kind, its share in a thousand, and the answers that it may get beside BODY_NO_SPACE. */
const KINDS = [
  ['valid', 500, ['accepted']],
  ['with a wrong checksum', 40, ['BODY_INVALID_CHECKSUM']],
  ['oversized', 80, ['BODY_TOO_LARGE']],
  ['over its own limit', 30, ['BODY_TOO_LARGE']],
  ['badly compressed', 70, ['BODY_INVALID_ENCODING']],
  ['of a type with no schema', 15, ['FST_ERR_CTP_INVALID_MEDIA_TYPE']],
  ['answered from a failing source', 40, ['Internal Server Error']],
  ['answered from a source that closes', 25, ['BODY_TRUNCATED']],
  ['truncated', 95, ['no answer', 'Bad Request']],
  ['aborted', 100, ['no answer']],
  ['stalled', 5, ['BODY_TIMEOUT']],
] as const

const DECODING = ['/parsed', '/streamed', '/twice', '/framed', '/items', '/relayed']
const PATHS = {
  'badly compressed': DECODING,
  'of a type with no schema': ['/by-type'],
  'answered from a failing source': ['/throws', '/fails-early'],
  'answered from a source that closes': ['/closes'],
  valid: [...DECODING, '/raw', '/multipart', '/proxied', '/retained'],
}

/** zstd where Node has it. */
const CODINGS = [
  ['gzip', (bytes) => zlib.gzipSync(bytes, { level: 1 })],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
]

/** The content as a JSON array of strings. */
const itemsOf = (content: Buffer) => Buffer.from(JSON.stringify(String(content).match(/.{1,4000}/g)))

const digestOf = (bytes) => `sha-256=:${Buffer.from(sha256(bytes), 'hex').toString('base64')}:`

/** Whole numbers below a bound, the same for each seed and index. */
function randomFor(seed: number, index: number) {
  const bytes = Buffer.from(sha256(`${seed}/${index}/a`) + sha256(`${seed}/${index}/b`), 'hex')
  let at = 0
  return (bound: number) => bytes.readUInt32LE(4 * at++) % bound
}

/** Request number `index` of the mix. */
export function requestFor(seed: number, index: number) {
  const below = randomFor(seed, index)
  let share = below(1000)
  const [kind, , answers] = KINDS.find(([, weight]) => {
    share -= weight
    return share < 0
  })
  const paths = PATHS[kind] ?? [...DECODING, '/raw', '/multipart', '/proxied']
  const path = paths[below(paths.length)]

  const size = kind === 'oversized' ? LIMIT + 1 + below(LIMIT) : 2 + below([100, 4 * KB, 40 * KB, LIMIT - KB][below(4)])
  const start = below(KB)
  const content = TEXT.subarray(start, start + size)
  const isEncoded = kind === 'badly compressed' || (below(10) === 0 && DECODING.includes(path))
  const [coding, encode] = CODINGS[below(CODINGS.length)]
  let body = { '/multipart': multipartOf, '/items': itemsOf }[path]?.(content) ?? content
  if (isEncoded) body = encode(body)
  if (kind === 'badly compressed') body = body.subarray(0, 1 + below(body.length - 1))

  const headers = {
    ...(path === '/multipart'
      ? MULTIPART
      : { 'content-type': path === '/by-type' ? 'application/x+json' : 'text/plain' }),
    ...(isEncoded && { 'content-encoding': coding }),
    ...(kind === 'over its own limit' && { 'x-limit': size - 1 }),
    ...(kind === 'valid' && below(10) === 0 && { expect: '100-continue' }),
    ...(below(2) && { 'content-length': body.length }),
    ...(below(4) === 0 && { 'x-slow': 'yes' }),
    ...(below(3) === 0 && { 'content-digest': digestOf(body) }),
    // No hash of a body is this, so a handler that takes such a body for whole is counted.
    'x-sha256': kind === 'with a wrong checksum' && path !== '/multipart' ? 'none' : sha256(content),
    ...(kind === 'with a wrong checksum' && { 'content-digest': digestOf('other') }),
  }
  const stops = kind === 'truncated' || kind === 'aborted' || kind === 'stalled'
  // A multipart body is cut inside its file, as one that lacks only its last line holds a whole file.
  const sent = stops ? body.subarray(0, below(body.length - (path === '/multipart' ? 13 : 0))) : body
  // An echo of known length has begun before its body stalls or the disk is full, and can only be broken off.
  const isEcho = path === '/framed' && 'content-length' in headers && !isEncoded
  return {
    kind,
    answers: isEcho ? [...(kind === 'stalled' ? [] : answers), 'no answer'] : answers,
    path,
    headers,
    content,
    sent,
    split: below(sent.length + 1),
    http2: below(2) === 1,
  }
}

export type Request = ReturnType<typeof requestFor>
