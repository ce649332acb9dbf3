// Downloads a JSON document with a progress bar, and parses it twice.
//   node --import tsx examples/download.ts http://127.0.0.1:3000/health
import { download, type Progress } from 'fastify-body-reader/undici'
import { Type } from 'typebox'
import { Agent, setGlobalDispatcher } from 'undici'

// Otherwise the undici inside Node may make the call, and an older one takes some cut responses for whole.
setGlobalDispatcher(new Agent())

const WIDTH = 30

function drawBar({ received, total }: Progress): void {
  const filled = total === undefined ? 0 : Math.round((WIDTH * received) / total)
  process.stderr.write(`\r[${'#'.repeat(filled).padEnd(WIDTH)}] ${received} of ${total ?? '?'} bytes`)
}

const url = process.argv[2]
if (url === undefined) throw new Error('Give the URL of a JSON object.')

const { statusCode, content } = await download(url, { limit: '100mb', onProgress: drawBar })
try {
  process.stderr.write('\n')
  const fields = await content.json(Type.Record(Type.String(), Type.Unknown()))
  console.log(`Status ${statusCode}, with the fields ${Object.keys(fields).join(', ')}`)

  let lines = 0
  for await (const _line of content.reader().lines({ limit: Infinity })) lines++
  console.log(`Lines: ${lines}`)
} finally {
  await content.release()
}
