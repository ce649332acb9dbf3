import { isOlderThan } from '../../src/core/peers.js'

export type { ForwardResponse } from './answer.js'
export { type Download, type DownloadOptions, download, type Progress } from './download.js'
export { type ForwardOptions, forward } from './forward.js'
export { type Relayed, relay } from './relay.js'

if (isOlderThan('undici', '7.0.0')) {
  throw new Error(
    'fastify-body-reader/undici needs undici 7 or later, and the app has an older one. Install it: npm install undici@7',
  )
}
