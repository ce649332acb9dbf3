import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { printHead, printRow, program, run } from '../harness.js'

async function linesIn(files: Iterable<string>): Promise<string> {
  const texts = await Promise.all([...files].map((file) => readFile(file, 'utf8')))
  return String(texts.join('').split('\n').length - 1)
}

export async function size(): Promise<void> {
  const listed = async (top: string): Promise<string[]> =>
    (await readdir(top, { recursive: true })).map((name) => join(top, name))
  const all = [...(await listed('src')), ...(await listed('plugins'))].filter((path) => path.endsWith('.ts'))
  printHead('Lines of source, with comments', 'Files', 'Lines')
  printRow('All', await linesIn(all))
  printRow(
    'Those in which an app with only limits and rewinding runs any function',
    await linesIn((await run(process.execPath, [program('core-files.js')])).stdout.trim().split('\n')),
  )
}
