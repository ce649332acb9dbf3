import { expect, onTestFinished, test } from 'vitest'
import { runDraw, startCapped, WAY_COUNT } from '../support/costs/draw.js'
import { draws } from '../support/draws.js'

test('costly shapes are taken or refused by name, in a capped heap', { timeout: 120_000 }, async () => {
  const { url, stop } = await startCapped()
  onTestFinished(stop)
  const outcomes = []
  for (let index = 0; index < draws(WAY_COUNT, 3); index++) outcomes.push((await runDraw(url, 1, index)).outcome)
  expect(outcomes).toEqual(expect.arrayContaining(['taken', 'BODY_INVALID_VALUE']))
})
