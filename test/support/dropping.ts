// Drops contents and readers unreleased, and prints what is left of them after garbage collection.
import { createReadStream, fstatSync, readdirSync, statSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { Content, Reader } from 'fastify-body-reader/io'

const MB = 1024 * 1024

/** A spool file has no name. The loader opens and closes files of its own at any time, and they do not count. */
function isOurs(fd) {
  try {
    const stats = fstatSync(Number(fd))
    return stats.isFile() && (stats.nlink === 0 || stats.ino === statSync(process.execPath).ino)
  } catch {
    return false
  }
}

const descriptors = () => readdirSync('/dev/fd').filter(isOurs).length

async function collectGarbage() {
  for (let round = 0; round < 5; round++) await sleep(20, gc())
}

async function drop() {
  const whole = Content.from(Buffer.alloc(2 * MB))
  const loop = Content.from(Buffer.alloc(2 * MB))
    .reader()
    .chunks(1.5 * MB)
  const readers = [Reader.from(await open(process.execPath)), Content.from(createReadStream(process.execPath)).reader()]
  await Promise.all([whole.bytes(), loop.next(), ...readers.map((reader) => reader.read())])
  await sleep(50)
  const result = { count: descriptors(), alive: [whole, loop, readers].length }
  // These fill the memory budget that all contents share.
  for (let round = 0; round < 64; round++) await Content.from(Buffer.alloc(MB)).bytes()
  return result.count
}

await Reader.from(await open(process.execPath)).close()
const before = descriptors()
const stillRead = Content.from(Buffer.alloc(2 * MB, 1)).reader()
await stillRead.seek(-1, 'end')
const opened = (await drop()) - before
await collectGarbage()
const lastByte = await stillRead.readByte()
// This takes a file too, unless that memory has come back.
const fresh = Content.from(Buffer.alloc(MB))
await fresh.bytes()
console.log(JSON.stringify({ opened, left: descriptors() - before, lastByte, alive: [fresh, stillRead].length }))
