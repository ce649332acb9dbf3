import { gzipSync } from 'node:zlib'
import { KB, MULTIPART, multipartOf, noise, sha256 } from '../support/bytes.js'

export const LIMIT = 256 * KB

const TEXT = Buffer.from(noise(2 * LIMIT).toString('base64'))

/** Each kind, its share in a thousand, and the answers that it may get beside BODY_NO_SPACE. */
const KINDS = [
  ['valid', 620, ['accepted']],
  ['oversized', 100, ['BODY_TOO_LARGE']],
  ['badly compressed', 80, ['BODY_INVALID_ENCODING']],
  ['truncated', 95, ['no answer', 'Bad Request']],
  ['aborted', 100, ['no answer']],
  ['stalled', 5, ['BODY_TIMEOUT']],
] as const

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
  const decoding = ['/parsed', '/streamed', '/twice', '/framed']
  const paths = kind === 'badly compressed' ? decoding : [...decoding, '/raw', '/multipart']
  const path = paths[below(paths.length)]

  const size = kind === 'oversized' ? LIMIT + 1 + below(LIMIT) : 2 + below([100, 4 * KB, 40 * KB, LIMIT - KB][below(4)])
  const start = below(KB)
  const content = TEXT.subarray(start, start + size)
  const isGzip = kind === 'badly compressed' || (below(10) === 0 && decoding.includes(path))
  let body = path === '/multipart' ? multipartOf(content) : content
  if (isGzip) body = gzipSync(content, { level: 1 })
  if (kind === 'badly compressed') body = body.subarray(0, 1 + below(body.length - 1))

  const headers = {
    ...(path === '/multipart' ? MULTIPART : { 'content-type': 'text/plain' }),
    ...(isGzip && { 'content-encoding': 'gzip' }),
    ...(below(2) && { 'content-length': body.length }),
    ...(below(4) === 0 && { 'x-slow': 'yes' }),
    'x-sha256': sha256(content),
  }
  const stops = kind === 'truncated' || kind === 'aborted' || kind === 'stalled'
  // A multipart body is cut inside its file, as one that lacks only its last line holds a whole file.
  const sent = stops ? body.subarray(0, below(body.length - (path === '/multipart' ? 13 : 0))) : body
  // An echo of known length has begun before its body stalls, and can only be broken off.
  const breaks = kind === 'stalled' && path === '/framed' && 'content-length' in headers && !isGzip
  return {
    kind,
    answers: breaks ? ['no answer'] : answers,
    path,
    headers,
    content,
    sent,
    split: below(sent.length + 1),
    http2: below(2) === 1,
  }
}

export type Request = ReturnType<typeof requestFor>
