import { Reader } from 'fastify-body-reader/io'
import { expect } from 'vitest'
import { collect, KB } from './bytes.js'
import { Sale } from './tables.js'

export const read = (source, schema = Sale, options = {}, labels = {}) =>
  collect(Reader.from(source, labels).csv(schema, options))

/** The rows and the bad rows in their order, and then the error that ended the loop, if one did. */
export async function events(source, schema = Sale, options = {}) {
  const all = []
  try {
    for await (const row of Reader.from(source).csv(schema, { onInvalid: (error) => all.push(error), ...options }))
      all.push(row)
  } catch (error) {
    all.push({ ended: error })
  }
  return all
}

export const bad = (code, line, cause, more = {}) =>
  expect.objectContaining({ code, line, message: expect.stringContaining(cause), ...more })

/** Empty lines that take a file past the part which decides its dialect. */
export const FAR = '\n'.repeat(64 * KB)
