import { type Dispatcher, request } from 'undici'
import { type Content, contentOver } from '../../src/api/content.js'
import { storeWith } from '../../src/api/from-source.js'
import { badValue, parseSize, type Size } from '../../src/core/arguments.js'
import { ignore } from '../../src/core/bytes.js'
import { asError } from '../../src/core/errors/errors.js'
import type { SpoolOptions } from '../../src/core/limit/budget.js'
import { arrival } from '../../src/core/rewind/whole.js'
import { checkLabels } from '../../src/core/text/charset.js'
import { DEFAULT_RESPONSE_LIMIT, refuseUnreadable, responseSource } from './response-source.js'
import { asResponseError } from './upstream-errors.js'

export type UndiciOptions = Omit<NonNullable<Parameters<typeof request<null>>[1]>, 'opaque'>

export interface Progress {
  received: number
  /** The Content-Length, if the response has one. */
  total: number | undefined
}

export interface DownloadOptions extends UndiciOptions {
  /**
   * The most bytes, as sent and again after decompression. 64 MiB by default.
   * @example { limit: '500mb' }
   */
  limit?: Size
  /**
   * Called as the bytes arrive.
   * @example { onProgress: ({ received, total }) => console.log(received, total) }
   */
  onProgress?: (progress: Progress) => void
  /**
   * As for `Content.from`.
   * @example { spool: { dir: '/var/spool/downloads' } }
   */
  spool?: SpoolOptions
  /**
   * The charset of a response that names none, has no byte-order mark and is not valid UTF-8.
   * @example { charset: 'windows-1252' }
   */
  charset?: string | undefined
}

export interface Download extends AsyncDisposable {
  statusCode: number
  headers: Dispatcher.ResponseData['headers']
  /** The whole body. Call its `release()` when done, or hold the download with `await using`. */
  content: Content
}

/**
 * Fetches a whole response into a spool. A fault of the response, now or in reading it, has status 502 or 504.
 * @example const { statusCode, content } = await download(upstream, { limit: '500mb' })
 */
export async function download(url: string | URL, options: DownloadOptions = {}): Promise<Download> {
  const { limit: size = DEFAULT_RESPONSE_LIMIT, onProgress = ignore, spool, charset, ...undiciOptions } = options
  const limit = parseSize(size, 'limit')
  checkLabels({ charset })
  if (typeof onProgress !== 'function') throw new TypeError(badValue('onProgress', 'a function', onProgress))

  const response = await request(url, undiciOptions).catch((error: unknown) => Promise.reject(asResponseError(error)))
  refuseUnreadable(response)
  const { statusCode, headers, body } = response
  const source = responseSource(response, undiciOptions.method, limit, (received, total) => {
    Promise.resolve(onProgress({ received, total })).catch((error: unknown) => body.destroy(asError(error)))
  })

  let content: Content | undefined
  try {
    const { reader, ...labels } = source
    const store = storeWith(() => reader, { ...labels, limit, spool, charset }, asResponseError)
    content = contentOver(store, true)
    await arrival(store.spool(false))
    return disposable({ statusCode, headers, content })
  } catch (error) {
    body.destroy()
    await content?.release()
    throw asResponseError(error)
  }
}

function disposable(result: Omit<Download, keyof AsyncDisposable>): Download {
  return Object.defineProperty(result as Download, Symbol.asyncDispose, { value: () => result.content.release() })
}
