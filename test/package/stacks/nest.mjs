// Runs the NestJS recipe, which is compiled to recipe.js beside this file, and prints its answers.
import { createHmac } from 'node:crypto'

process.env.WEBHOOK_SECRET = 'secret'
process.env.PORT = '0'
const { app } = await import('./recipe.js')
const url = await app.getUrl()

async function send(path, body, headers = {}) {
  const type = { 'content-type': 'application/json' }
  const response = await fetch(url + path, { method: 'POST', headers: { ...type, ...headers }, body, duplex: 'half' })
  const text = await response.text()
  return `${response.status} ${response.ok ? text : JSON.parse(text).code}`
}

const event = '{ "type": "paid" }'
const signed = (body) => ({ 'x-signature': createHmac('sha256', 'secret').update(body).digest('hex') })
const large = Buffer.alloc(3 * 2 ** 20)
const answers = [
  await send('/webhook', event, signed(event)),
  await send('/webhook', `${event} `, signed(event)),
  await send('/webhook', large),
  await send('/upload', large),
  await send('/upload', new Blob([large, large]).stream()),
]
console.log(`answers: ${JSON.stringify(answers)}`)
await app.close()
