import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { type Alphabet, logLines } from '../documents.js'
import { inRounds, measureIn, printHead, printRow, spread } from '../harness.js'

/** Writes about `size` bytes of lines, and gives a function that times a way of reading them. */
export async function linesTimer(
  dir: string,
  size: number,
  alphabet: Alphabet,
): Promise<(way: string) => Promise<number>> {
  const block = logLines(alphabet)
  const blocks = Array.from({ length: Math.round(size / block.length / 10) * 10 }, () => block)
  const path = join(dir, `lines-${size}`)
  await writeFile(path, blocks)
  return (way) =>
    measureIn('count-lines.js', way, path, String((block.toString().split('\n').length - 1) * blocks.length))
}

export async function lines(dir: string): Promise<void> {
  printHead('Lines per CPU-second over 100 MB: lines() against node:readline', 'Text', 'for await', "on('line')")
  for (const [label, alphabet] of [
    ['ASCII', 'ascii'],
    ['Not ASCII', 'unicode'],
  ] as const) {
    const time = await linesTimer(dir, 100e6, alphabet)
    const rounds = await inRounds(() => Promise.all([time('plugin'), time('loop'), time('events')]))
    printRow(
      label,
      spread(rounds.map(([ours, loop]) => loop / ours)),
      spread(rounds.map(([ours, , events]) => events / ours)),
    )
  }
}
