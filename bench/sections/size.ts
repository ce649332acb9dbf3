import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { printHead, printRow } from '../harness.js'

async function linesIn(folder: string): Promise<number> {
  const names = (await readdir(folder, { recursive: true })).filter((name) => name.endsWith('.ts'))
  const texts = await Promise.all(names.map((name) => readFile(join(folder, name), 'utf8')))
  return texts.join('').split('\n').length - 1
}

export async function size(): Promise<void> {
  printHead('Lines of source, with comments', 'Folder', 'Lines')
  for (const folder of ['src/core', 'src/formats', 'src/api', 'plugins'])
    printRow(folder, String(await linesIn(folder)))
}
