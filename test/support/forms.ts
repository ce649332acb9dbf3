import { Content } from 'fastify-body-reader/io'
import { cut, MULTIPART, noise, sha256 } from './bytes.js'
import { randomFor } from './random.js'

export const TYPE = MULTIPART['content-type']

export const field = (name, value, more = '') => [`Content-Disposition: form-data; name="${name}"${more}`, value]
export const file = (name, filename, value) =>
  field(name, value, `; filename="${filename}"\r\nContent-Type: application/octet-stream`)

/** A form of parts, each a head and a content. */
export function formOf(...parts) {
  const pieces = parts.flatMap(([head, value]) => ['--edge\r\n', head, '\r\n\r\n', value, '\r\n'])
  return Buffer.concat([...pieces, '--edge--\r\n'].map((piece) => Buffer.from(piece)))
}

/** Each part as its name, its filename and its bytes. */
export async function summaryOf(content, options?) {
  const parts = []
  for await (const { name, filename, content: inner } of content.parts(options)) {
    parts.push([name, filename, (await inner.bytes()).toString('latin1')])
  }
  return parts
}

export async function summaryFrom(pieces, type = TYPE, options?) {
  const content = Content.from(pieces, { type })
  return summaryOf(content, options).finally(() => content.release())
}

const NAMES = ['a', 'a', 'tags[]', 'Zoë', '名前', 'a"b', 'x y;z=1', '__proto__', 'line\r\nbreak', '100%', "it's"]

/** A random form as Node's own `FormData` writes it, with a boundary that is the same on every run. */
export async function randomForm(random) {
  const { below, pick } = random
  const form = new FormData()
  const bits = ['\r\n', '--', '\r\n--', '\r\n--edg', '\r\n--EDGE\r\n', 'text', 'é', '日本', '\n', ' ', '-']
  const text = () => Array.from({ length: below(6) }, () => pick(...bits)).join('')
  for (let count = 1 + below(6); count > 0; count--) {
    const bytes = [text(), noise(pick(0, 0, 9, 3000), below(99)), text()]
    if (below(2)) form.append(pick(...NAMES), text())
    else form.append(pick(...NAMES), new Blob(bytes, { type: pick('', 'image/png') }), `${pick(...NAMES)}.bin`)
  }
  const response = new Response(form)
  const [, boundary] = response.headers.get('content-type').split('boundary=')
  const latin1 = Buffer.from(await response.arrayBuffer()).toString('latin1')
  return Buffer.from(`${latin1.replaceAll(boundary, 'edge').trimEnd()}\r\n`, 'latin1')
}

const SPLICES = [
  '\r\n',
  '\n',
  '\r',
  '--edge',
  '\r\n--edge\r\n',
  '\r\n--edge--',
  '"',
  '\\',
  ';',
  ':',
  '*',
  '=',
  '\0',
  '\xff',
]

/** Throws unless a damaged form ends in parts or in a `BodyError`, and in the same one however it is cut. */
export async function fuzzForm(seed, index) {
  const random = randomFor(seed, index)
  const { below, pick } = random
  let text = (await randomForm(random)).toString('latin1')
  for (let count = 1 + below(3); count > 0; count--) {
    const at = below(2) ? below(text.length + 1) : Math.max(0, text.indexOf('edge', below(text.length + 1))) + below(90)
    text = text.slice(0, at) + pick('', ...SPLICES) + text.slice(at + pick(0, 1, 2, 40))
  }
  const bytes = Buffer.from(text, 'latin1')
  const outcomeOf = (pieces) =>
    summaryFrom(pieces).then(
      (parts) => sha256(JSON.stringify(parts)),
      (error) => (error.name === 'BodyError' && error.statusCode < 500 ? error.code : Promise.reject(error)),
    )
  const [whole, pieces] = [await outcomeOf([bytes]), await outcomeOf(cut(bytes, 1 + below(7), 1 + below(200)))]
  if (whole !== pieces) throw new Error(`Form ${index} of seed ${seed} gives ${whole} whole, and ${pieces} in pieces`)
  return whole.startsWith('BODY_') ? whole : 'parts'
}
