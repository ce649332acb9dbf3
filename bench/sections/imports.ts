import { inRounds, measureIn, printHead, printRow, ROUNDS, spread } from '../harness.js'

export async function imports(): Promise<void> {
  const time = (...names: string[]): Promise<number> => measureIn('time-import.js', ...names)
  const share = async (...names: string[]): Promise<string> =>
    spread(await inRounds(async () => (await time(...names)) / (await time('fastify')), 3 * ROUNDS))
  printHead("Import time, against Fastify's own", 'Import', 'Ratio')
  printRow('The plugin, in an empty process', await share('fastify-body-reader'))
  printRow('The plugin, after Fastify', await share('fastify', 'fastify-body-reader'))
}
