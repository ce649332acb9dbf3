import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { brotliCompressSync, constants, gzipSync } from 'node:zlib'
import { strToU8, zipSync } from 'fflate'
import { MB } from '../bytes.js'
import { DOCX_TYPE } from '../files.js'
import { randomFor } from '../random.js'

// Bodies that are legal, and as costly as a sender can make them for their size.

const LIMIT = MB
/** In MiB. An idle server takes about 30. */
export const HEAP = 128
const AT_ONCE = 4

/** `unit` as often as fits in the limit. It may be a function of its index. */
function filled(start, unit, end = '') {
  const room = LIMIT - start.length - end.length
  if (typeof unit === 'string') return start + unit.repeat(Math.floor(room / unit.length)) + end
  let text = ''
  for (let index = 0; text.length + unit(index).length <= room; index++) text += unit(index)
  return start + text + end
}

/** Files that are tiny, and that grow to megabytes in a library which looks for their type. */
const SWELLING = [
  zipSync({ '[Content_Types].xml': strToU8(`<Types>${' '.repeat(MB - 200)}<a ContentType="${DOCX_TYPE}.main+xml"/>`) }),
  gzipSync(Buffer.concat([Buffer.from('ID3\x03\0\0\x07\x7f\x7f\x7f'), Buffer.alloc(16 * MB)])),
].map((bytes) => Buffer.from(bytes).toString('latin1'))

function multipart({ below, pick }) {
  const boundary = pick('b', '-'.repeat(250), 'ab'.repeat(35))
  const part = (head, content = '') => `--${boundary}\r\n${head}\r\n${content}\r\n`
  const named = (name, more = '') => `Content-Disposition: form-data; name="${name}"${more}\r\n`
  const end = `--${boundary}--`
  const many = (count, make) => Array.from({ length: count }, (_, index) => make(index.toString(36))).join('')
  const shapes = {
    'empty parts': () => filled('', part(''), end),
    'tiny fields': () =>
      filled(
        '',
        (index) => part(named(pick('tags[]', `tags[${1e9 - index}]`, `lines[${index}][id]`, index)), '1'),
        end,
      ),
    'deep names': () => filled('', (index) => part(named(`lines[${index}]${'[a]'.repeat(29)}`), '1'), end),
    'tiny files': () => filled('', part(named('f', '; filename=a')), end),
    'files that swell': () => filled('', part(named('typed', '; filename=a'), pick(...SWELLING)), end),
    'JSON in a field': () => filled(`${part(named('lines')).slice(0, -2)}[`, '{},', `{}]\r\n${end}`),
    'many headers': () => filled('', part(named('tags') + many(2400, (key) => `${key}:\r\n`)), end),
    'many parameters': () =>
      filled(
        '',
        part(
          named(
            'tags',
            many(2000, (key) => `;p${key}=1`),
          ),
        ),
        end,
      ),
    'odd quotes': () =>
      filled('', part(named('f', `; filename="${pick('" ', '";', '\\"', ' ', '=?').repeat(7000)}"`)), end),
    'a name that is not ASCII': () => filled('', part(named('f', `; filename="${'\xe9='.repeat(7000)}"`)), end),
    'a preamble': () =>
      filled('', pick('-', `--${boundary}x`, `--${boundary}x\n`, ' '), `.\r\n${part(named('tags'))}${end}`),
    'near boundaries': () =>
      filled(
        part(named('f', '; filename=a')).slice(0, -2),
        pick('\r\n-', `\r\n--${boundary}x`, `\r\n--${boundary}${' '.repeat(below(999))}x`),
        `\r\n${end}`,
      ),
  }
  return [`multipart/${pick('form-data', 'form-data', 'mixed')}; boundary=${boundary}`, shapes]
}

function urlEncoded({ pick }) {
  const shapes = {
    separators: () => filled('', pick('&', '=', '%', '+', 'a&', '=&')),
    'many names': () => filled('', (index) => `${pick('counts.', 'tags.', '')}${index}=1&`),
    'numbers for names': () => Array.from({ length: 999 }, (_, index) => `sheet[${index}][1000]=1`).join('&'),
    'a long name': () => filled(pick('tags', 'counts', 'lines'), pick('[0]', '.a', '[', '{}', '0'), '=1'),
    'a long value': () => filled(pick('tags=', 'lines=', 'counts.a='), pick('[', '1', ' ', '%C3%A9')),
  }
  return ['application/x-www-form-urlencoded', shapes]
}

function json({ pick }) {
  const shapes = {
    'tiny values': () => filled('[', pick('{},', '[],', '0,', '"",'), '0]'),
    'different values': () => filled('[', (index) => `${index},`, '0]'),
    'many keys': () => filled('{', (index) => `"${index.toString(36)}":0,`, '"data":[]}'),
    'bad rows': () => filled('{"data":[', pick('0,', '{},', '{"id":1},'), '0]}'),
    depth: () => filled('', pick('[', '{"a":')),
    'one token': () => filled(pick('"', '1', '{"'), pick('\\\\', '1', ' ')),
  }
  return ['application/json', shapes]
}

function lines({ pick }) {
  const start = pick('id,name,price\n', 'id;name;price\n', 'id,name,price\n', '')
  const shapes = {
    'line ends': () => filled(start, pick('\n', '\r', '\r\n', ' \n')),
    separators: () => filled(start, pick(',', ';', ',\n', '"",', ', ')),
    quotes: () => filled(start, pick('"', '""\n', 'x","\n', '"\n', '"a"b\n')),
    'tiny rows': () => filled(start, pick('1,,\n', 'x\n', '{}\n', '{"id":1}\n', 'id\n')),
    'long cells': () => filled(start, `1,a,${pick('1', '1 111', '1.').repeat(20_000)}x\n`),
    'short rows under empty titles': () => filled(`id${','.repeat(pick(4000, 30_000))}\n`, pick('id\n', '1\n')),
    'short rows under many titles': () => filled(`id,${Array.from({ length: 9000 }, (_, at) => at)}\n`, '1\n'),
    'combining marks': () =>
      filled(start, `${Buffer.from(`i${'\u0301\u0316'.repeat(14_000)}d`).toString('latin1')},a\n`),
    'lines that may be the header': () => filled('', (index) => `id${','.repeat(index % 300)}x\n`),
    'signs and dates': () =>
      filled('id,price,day\n', `1,${pick(' ', '(', '$ ', '1 ').repeat(190)}x,${pick(' ', '1:').repeat(39)}x\n`),
    'numbers for titles': () => filled(pick('1000\n', 'id,1000\n', 'id,999,2000\n'), pick('x\n', '1,x\n')),
    'long titles': () =>
      filled(
        pick(`${'t'.repeat(60_000)}\n`, `${Array.from({ length: 60 }, (_, at) => 't'.repeat(500) + at)}\n`),
        'x\n',
      ),
    'many titles': () => filled('', (index) => `${index.toString(36)}${pick(',', ',', ';', '\n')}`),
  }
  return ['text/plain', shapes]
}

const WAYS = {
  json: [json],
  schema: [json],
  'form()': [urlEncoded],
  form: [urlEncoded, multipart],
  'form with its errors': [urlEncoded, multipart],
  multipart: [multipart],
  parts: [multipart],
  'cached parts': [multipart],
  file: [multipart],
  files: [multipart],
  lines: [lines],
  ndjson: [lines, json],
  items: [json],
  csv: [lines],
  'closed csv': [lines],
  'prepared csv': [lines],
  'csv as a record': [lines],
}

export const WAY_COUNT = Object.keys(WAYS).length

const CODINGS = {
  identity: (bytes) => bytes,
  gzip: gzipSync,
  br: (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } }),
}

export async function startCapped() {
  const flags = [`--max-old-space-size=${HEAP}`, '--import', 'tsx', 'test/support/costs/server.ts']
  const child = spawn(process.execPath, flags, { env: { ...process.env, LIMIT }, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(child, 'exit')
  const [printed] = await once(child.stdout, 'data')
  return { url: String(printed).trim(), stop: () => child.kill('SIGKILL') && exited }
}

/** Sends one body several times at once. It throws unless each gets a success, or a refusal that names its cause. */
export async function runDraw(url, seed, index) {
  const random = randomFor(seed, index)
  const [way, kinds] = Object.entries(WAYS)[index % WAY_COUNT]
  const [type, shapes] = random.pick(...kinds)(random)
  const [shape, coding] = [random.pick(...Object.keys(shapes)), random.pick(...Object.keys(CODINGS))]
  const body = CODINGS[coding](Buffer.from(shapes[shape](), 'latin1'))
  const name = `Draw ${index} of seed ${seed} (${way}, ${shape}, ${coding})`
  // No parser takes multipart/mixed.
  const label = /^(?:form(?: |$)|multipart)/.test(way) ? type.replace('mixed', 'form-data') : type
  const send = async () => {
    const response = await fetch(`${url}/${way.replace(/\W/g, '_')}`, {
      method: 'POST',
      headers: { 'content-type': label, 'content-encoding': coding },
      body,
    })
    const { code, message } = await response.json()
    const isNamed =
      [400, 415].includes(response.status) &&
      code !== undefined &&
      (code !== 'BODY_TOO_LARGE' || /limit of \d+/.test(message))
    if (response.status !== 200 && !isNamed) throw new Error(`${response.status} ${message}`)
    return code ?? 'taken'
  }
  const began = performance.now()
  const [outcome] = await Promise.all(Array.from({ length: AT_ONCE }, send)).catch((cause) =>
    Promise.reject(new Error(`${name} failed`, { cause })),
  )
  const time = (performance.now() - began) / AT_ONCE
  return { name, way, outcome, time, longestTurn: await (await fetch(`${url}/longest-turn`)).json() }
}
