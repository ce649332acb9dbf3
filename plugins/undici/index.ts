export { type Download, type DownloadOptions, download, type Progress } from './download.js'
export { type ForwardOptions, forward } from './forward.js'
