import { crc32, deflateSync } from 'node:zlib'
import { strToU8, zipSync } from 'fflate'
import { noise } from './bytes.js'

// Small files of real formats.

function pngChunk(name, data) {
  const body = Buffer.concat([Buffer.from(name), data])
  const number = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex')
  return Buffer.concat([number(data.length), body, number(crc32(body))])
}

/** One red pixel. */
export const PNG = Buffer.concat([
  Buffer.from('89504e470d0a1a0a', 'hex'),
  pngChunk('IHDR', Buffer.of(0, 0, 0, 1, 0, 0, 0, 1, 8, 2, 0, 0, 0)),
  pngChunk('IDAT', deflateSync(Buffer.of(0, 255, 0, 0))),
  pngChunk('IEND', Buffer.alloc(0)),
])

const segment = (marker, ...bytes) => [0xff, marker, 0, bytes.length + 2, ...bytes]
const oneCode = (table) => segment(0xc4, table, 1, ...Array(16).fill(0))

/** One grey pixel. */
export const JPEG = Buffer.from([
  ...[0xff, 0xd8, ...segment(0xe0, ...Buffer.from('JFIF\0'), 1, 1, 0, 0, 1, 0, 1, 0, 0)],
  ...segment(0xdb, 0, ...Array(64).fill(1)),
  ...segment(0xc0, 8, 0, 1, 0, 1, 1, 1, 0x11, 0),
  ...[...oneCode(0), ...oneCode(0x10), ...segment(0xda, 1, 1, 0, 0, 63, 0), 0x3f, 0xff, 0xd9],
])

/** One empty page, all in ASCII. */
export const PDF = Buffer.from(`%PDF-1.4
1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj
2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj
3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 9 9]>>endobj
trailer<</Root 1 0 R>>
%%EOF
`)

export const DOCX_TYPE = 'application/vnd.openxmlformats-officedocument.wordprocessingml.document'
const SCHEMAS = 'http://schemas.openxmlformats.org'

/** A large picture comes first, so the head of the file does not tell it from any other zip. */
export const DOCX = Buffer.from(
  zipSync({
    'word/media/image.bin': [noise(2_000_000), { level: 0 }],
    '[Content_Types].xml': strToU8(
      `<Types xmlns="${SCHEMAS}/package/2006/content-types"><Override PartName="/word/document.xml" ContentType="${DOCX_TYPE}.main+xml"/></Types>`,
    ),
    '_rels/.rels': strToU8(
      `<Relationships xmlns="${SCHEMAS}/package/2006/relationships"><Relationship Id="a" Type="${SCHEMAS}/officeDocument/2006/relationships/officeDocument" Target="word/document.xml"/></Relationships>`,
    ),
    'word/document.xml': strToU8(
      `<document xmlns="${SCHEMAS}/wordprocessingml/2006/main"><body><p/></body></document>`,
    ),
  }),
)

export const ZIP = Buffer.from(zipSync({ 'a.txt': strToU8('a') }))
export const CSV = Buffer.from('name,amount\r\nZoë,2\r\n')
