import { inRounds, measureIn, printHead, printRow, spread } from '../harness.js'

const ROWS = [
  ['One at a time, against it-length-prefixed', 'frames', 'it-length-prefixed'],
  ['In batches of 1,000, against a tight loop by hand', 'batches', 'by hand'],
] as const

export async function frames(): Promise<void> {
  printHead('A million frames of 20 to 59 bytes, per CPU-second', 'Work', 'Plugin', 'Control')
  const time = (way: string): Promise<number> => measureIn('time-frames.js', way)
  for (const [label, ours, peer] of ROWS) {
    const rounds = await inRounds(() => Promise.all([time(peer), time(ours), time(peer)]))
    const plugin = spread(rounds.map(([theirs, own]) => theirs / own))
    printRow(label, plugin, spread(rounds.map(([theirs, , control]) => theirs / control)))
  }
}
