import { readFile } from 'node:fs/promises'
import { Type } from 'typebox'
import { expect, test } from 'vitest'
import { MULTIPART } from '../support/bytes.js'
import { file, formOf } from '../support/forms.js'
import { temporaryDirectory } from '../support/process.js'
import { serve } from '../support/serve.js'
import { run } from '../support/shell.js'

const sound = (name, more = '') => `ffmpeg -v error -f lavfi -i sine=d=0.2 ${more} ${name}`
const film = (name, more = '') => `ffmpeg -v error -f lavfi -i testsrc=d=0.2:s=64x64 ${more} ${name}`
const picture = (name) => film(name, '-frames:v 1')
const office = (name, from, text) =>
  `echo '${text}' > a.${from} && soffice -env:UserInstallation=file://$PWD/profile --headless --convert-to ${name.slice(2)} a.${from}`

/** A file, the command that writes it, and the names that people give its type. */
const FILES = [
  ['a.jpg', picture, 'image/jpeg image/jpg image/*'],
  ['a.bmp', picture, 'image/bmp image/x-ms-bmp'],
  ['a.tiff', picture, 'image/tiff image/tif'],
  ['a.ico', picture, 'image/x-icon image/vnd.microsoft.icon'],
  ['a.webp', picture, 'image/webp'],
  ['a.apng', film, 'image/png image/apng'],
  ['a.heic', (name) => `${picture('a.png')} && heif-enc a.png -o ${name}`, 'image/heic image/heif'],
  ['a.wav', sound, 'audio/wav audio/x-wav audio/wave audio/vnd.wave'],
  ['a.mp3', sound, 'audio/mpeg audio/mp3'],
  ['a.m4a', sound, 'audio/mp4 audio/x-m4a audio/m4a audio/*'],
  ['a.flac', sound, 'audio/flac audio/x-flac'],
  ['a.opus', sound, 'audio/ogg audio/opus'],
  ['a.aiff', sound, 'audio/aiff audio/x-aiff'],
  ['a.webm', sound, 'audio/webm video/webm'],
  ['a.avi', film, 'video/x-msvideo video/avi'],
  ['a.mkv', film, 'video/x-matroska video/matroska'],
  ['a.mov', film, 'video/quicktime'],
  ['a.mp4', film, 'video/mp4 video/*'],
  ['a.zip', (name) => `echo a > a.txt && zip -q ${name} a.txt`, 'application/zip application/x-zip-compressed'],
  ['a.doc', (name) => office(name, 'txt', 'a'), 'application/msword'],
  ['a.xls', (name) => office(name, 'csv', 'a,b'), 'application/vnd.ms-excel'],
  [
    'a.docx',
    (name) => office(name, 'txt', 'a'),
    'application/vnd.openxmlformats-officedocument.wordprocessingml.document',
  ],
  ['a.ods', (name) => office(name, 'csv', 'a,b'), 'application/vnd.oasis.opendocument.spreadsheet'],
]

test.each(FILES)('a real %s is taken under each of its names, and HTML under none', async (name, command, list) => {
  const directory = await temporaryDirectory()
  await run('bash', ['-c', command(name)], directory)
  const bytes = await readFile(`${directory}/${name}`)
  const types = [...list.split(' '), 'application/pdf']
  const { send } = await serve((app) => {
    for (const [at, contentMediaType] of types.entries()) {
      const body = Type.Object({ f: Type.String({ format: 'binary', contentMediaType }) })
      app.post(`/${at}`, { schema: { body }, config: { body: { form: true } } }, async () => 'taken')
    }
  })
  const takers = async (content) => {
    const body = formOf(file('f', name, content))
    const answers = await Promise.all(types.map((_, at) => send({ path: `/${at}`, headers: MULTIPART, body })))
    return types.filter((_, at) => answers[at].status === 200).join(' ')
  }
  expect([await takers(bytes), await takers('<html><script>alert(1)</script>')]).toEqual([list, ''])
})
