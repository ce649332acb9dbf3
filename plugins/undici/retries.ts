import type { Readable } from 'node:stream'
import type { Dispatcher } from 'undici'
import { badValue, checkCount } from '../../src/core/arguments.js'
import type { ClientWatch } from './client-watch.js'
import { isConnectionError } from './upstream-errors.js'

/** How an attempt has ended: with a response's status, or with an error. The first has the number 1. */
export interface Attempt {
  statusCode: number | undefined
  error: (Error & { code?: string }) | undefined
  attempt: number
}

export interface AttemptResult {
  readonly response?: Dispatcher.ResponseData
  readonly error?: Error
  /** The request's body, which may still be on its way when the response has come. */
  readonly stream?: Readable | undefined
}

interface Retries {
  readonly attempts: number
  readonly shouldRetry: (attempt: Attempt) => boolean | Promise<boolean>
}

const FIRST_BACKOFF = 100
const LONGEST_BACKOFF = 2000
const LONGEST_RETRY_AFTER = 10_000

function retriesByDefault({ statusCode = 0, error }: Attempt): boolean {
  return [502, 503, 504].includes(statusCode) || isConnectionError(error)
}

export function checkRetries(attempts: number, shouldRetry: Retries['shouldRetry'] = retriesByDefault): Retries {
  checkCount(attempts, 'attempts', 1)
  if (typeof shouldRetry !== 'function') throw new TypeError(badValue('shouldRetry', 'a function', shouldRetry))
  return { attempts, shouldRetry }
}

/** Calls `send` until an attempt is the last one or is not to be repeated. It gives that response, or throws that error. */
export async function withRetries(
  send: () => Promise<AttemptResult>,
  retries: Retries,
  watch: ClientWatch,
): Promise<Dispatcher.ResponseData> {
  for (let attempt = 1; ; attempt++) {
    const result = await send()
    const { response, error, stream } = result
    const delay = attempt < retries.attempts ? await delayAfter(result, attempt, retries) : undefined
    if (delay === undefined) {
      if (response === undefined) throw error
      return response
    }
    response?.body.destroy()
    stream?.destroy()
    await sleep(delay, watch)
  }
}

/** The milliseconds until the next attempt, or `undefined` if there is to be none. */
async function delayAfter(
  { response, error }: AttemptResult,
  attempt: number,
  { shouldRetry }: Retries,
): Promise<number | undefined> {
  const asked = retryAfter(response)
  if (asked > LONGEST_RETRY_AFTER) return undefined
  try {
    if (!(await shouldRetry({ statusCode: response?.statusCode, error, attempt }))) return undefined
  } catch (thrown) {
    response?.body.destroy()
    throw thrown
  }
  // Jitter keeps the requests that failed together from coming back together.
  const backoff = Math.min(FIRST_BACKOFF * 2 ** (attempt - 1), LONGEST_BACKOFF) * (0.75 + Math.random() / 4)
  return Math.max(asked, backoff)
}

function sleep(time: number, watch: ClientWatch): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const slept = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, time)
  })
  return watch.race(slept).finally(() => clearTimeout(timer))
}

/** The milliseconds that a response asks for, in seconds or by a date (RFC 9110, section 10.2.3). */
function retryAfter(response: Dispatcher.ResponseData | undefined): number {
  const value = [response?.headers['retry-after'] ?? []].flat()[0]?.trim() ?? ''
  return (/^\d+(?:\.\d+)?$/.test(value) ? 1000 * Number(value) : Date.parse(value) - Date.now()) || 0
}
