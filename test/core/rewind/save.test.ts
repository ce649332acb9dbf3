import { chmod, link, mkdir, open, readdir, readFile, stat, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { pathToFileURL } from 'node:url'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { cut, MB, noise, outcome, sha256 } from '../../support/bytes.js'
import { temporaryDirectory } from '../../support/process.js'
import { cached, generate, releaseContents } from '../../support/readers.js'
import { eventually } from '../../support/serve.js'

vi.mock('node:fs/promises', { spy: true })

afterEach(releaseContents)

test.each([0, 5, 3 * MB])('%i bytes are saved with their digest, and nothing is left beside them', async (size) => {
  const dir = await temporaryDirectory()
  const content = cached(cut(noise(size), 1, 70_000))
  expect(await content.saveTo(join(dir, 'a'), { digest: 'sha256' })).toEqual({ size, digest: sha256(noise(size)) })
  expect(await content.saveTo(pathToFileURL(join(dir, 'b'.repeat(255))))).toEqual({ size })
  expect([sha256(await readFile(join(dir, 'a'))), (await readdir(dir)).length]).toEqual([sha256(noise(size)), 2])
})

test('a source that fails leaves no file, and replaces none', async () => {
  const dir = await temporaryDirectory()
  await writeFile(join(dir, 'old'), 'old')
  for (const name of ['new', 'old']) {
    expect(await outcome(cached(generate([noise(2 * MB)], true)).saveTo(join(dir, name), { overwrite: true }))).toBe(
      'BROKEN',
    )
  }
  expect([await readdir(dir), await readFile(join(dir, 'old'), 'utf8')]).toEqual([['old'], 'old'])
})

test('a file that appears meanwhile is kept, unless overwrite is set', async () => {
  const dir = await temporaryDirectory()
  const [path, source] = [join(dir, 'a'), new PassThrough()]
  const content = cached(source)
  const saving = outcome(content.saveTo(path))
  await eventually(async () => expect(await readdir(dir)).toHaveLength(1))
  await writeFile(path, 'first', { flag: 'wx' })
  source.end('second')
  expect([await saving, await readFile(path, 'utf8'), await readdir(dir)]).toEqual(['EEXIST', 'first', ['a']])
  await content.saveTo(path, { overwrite: true })
  expect(await readFile(path, 'utf8')).toBe('second')
})

test.each([
  ['missing/a', 'ENOENT'],
  ['folder', 'EISDIR'],
  ['a\0b', 'ERR_INVALID_ARG_VALUE'],
])('saving to %j fails with %s, and no message has the path', async (name, code) => {
  const dir = await temporaryDirectory()
  await mkdir(join(dir, 'folder'))
  const error = await cached('a')
    .saveTo(join(dir, name), { overwrite: true })
    .catch((thrown) => thrown)
  expect([error.code, error.message.includes('/'), await readdir(dir)]).toEqual([code, false, ['folder']])
})

test('a save that has begun outlasts the release of its content', async () => {
  const content = cached(generate([noise(2 * MB)]))
  const saving = content.saveTo(join(await temporaryDirectory(), 'a'))
  await content.release()
  expect((await saving).size).toBe(2 * MB)
})

test.each([{ digest: 'crc' }, { overwrite: 'yes' }, { mode: 1 }])('%j is a TypeError', async (options) => {
  await expect(cached('a').saveTo(join(await temporaryDirectory(), 'a'), options)).rejects.toThrow(TypeError)
})

test.each([0o600, 0o755])('a file that is replaced keeps its mode of %d', async (mode) => {
  const path = join(await temporaryDirectory(), 'a')
  await writeFile(path, 'old')
  await chmod(path, mode)
  await cached('new').saveTo(path, { overwrite: true })
  expect([await readFile(path, 'utf8'), (await stat(path)).mode & 0o777]).toEqual(['new', mode])
})

test.each([
  ['a'.repeat(300), 'ENAMETOOLONG'],
  ['', 'EISDIR'],
])('a name that cannot be had fails before the source has given a byte', async (name, code) => {
  const saving = cached(new PassThrough()).saveTo(join(await temporaryDirectory(), name), { overwrite: true })
  expect(await outcome(saving)).toBe(code)
})

test('a path through a link and back is taken as the system takes it', async () => {
  const dir = await temporaryDirectory()
  for (const name of ['real/inner', 'real/beside']) await mkdir(join(dir, name), { recursive: true })
  await symlink(join(dir, 'real/inner'), join(dir, 'link'))
  await cached('a').saveTo(`${dir}/link/../beside/file`)
  expect(await readdir(join(dir, 'real/beside'))).toEqual(['file'])
})

test('where there are no hard links, one of two saves wins, and the name is never that of an empty file', async () => {
  vi.mocked(link).mockRejectedValue(Object.assign(new Error('No links'), { code: 'EPERM' }))
  vi.mocked(open).mockClear()
  onTestFinished(() => vi.mocked(link).mockReset())
  const dir = await temporaryDirectory()
  const path = join(dir, 'a')
  const results = await Promise.all(
    ['one', 'two'].map((text) =>
      outcome(
        cached(text)
          .saveTo(path)
          .then(() => text),
      ),
    ),
  )
  expect(results.toSorted()).toEqual(['EEXIST', await readFile(path, 'utf8')])
  expect([await readdir(dir), vi.mocked(open).mock.calls.filter(([opened]) => opened === path)]).toEqual([['a'], []])
})
