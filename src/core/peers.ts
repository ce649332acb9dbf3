import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'

// The optional peers may have any version, so that an app which has an older one for its own use can still install this
// package. The feature that needs a newer one says so. Pinned by test/package/adoption.test.ts.

/** Whether the app has installed that package in a version below `least`. Always false in a bundle. */
export function isOlderThan(name: string, least: string): boolean {
  try {
    const folders = createRequire(import.meta.url).resolve.paths(name) ?? []
    const path = folders.map((folder) => join(folder, name, 'package.json')).find((file) => existsSync(file))
    const { version } = JSON.parse(readFileSync(path as string, 'utf8'))
    return version.localeCompare(least, 'en', { numeric: true }) < 0
  } catch {
    return false
  }
}
