import { AsyncLocalStorage } from 'node:async_hooks'
import { expect, test } from 'vitest'
import { Ticker } from '../../src/core/ticker.js'
import { eventually } from '../support/serve.js'

test('a ticker has no context of the request that starts it, and stops when no work is left', async () => {
  const [storage, seen] = [new AsyncLocalStorage(), []]
  const ticker = new Ticker(1, () => seen.push(storage.getStore()) < 2)
  storage.run('request', () => ticker.start())
  await eventually(() => expect(ticker.isRunning).toBe(false))
  expect(seen).toEqual([undefined, undefined])
})
