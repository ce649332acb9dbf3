// Prints which of the heavy packages an entry loads.
import { createRequire, register } from 'node:module'

const hooks = `
  import { writeSync } from 'node:fs'
  export function resolve(name, context, next) {
    if (/^(fastify|typebox|undici)(\\/|$)/.test(name)) writeSync(1, name + ' ')
    return next(name, context)
  }`
register(`data:text/javascript,${encodeURIComponent(hooks)}`)
await import(process.argv[2])
// The hook sees no `require`.
const required = Object.keys(createRequire(import.meta.url).cache).join()
for (const name of ['fastify', 'typebox']) if (required.includes(`node_modules/${name}/`)) console.log(name)
