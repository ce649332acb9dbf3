import { PassThrough, Readable } from 'node:stream'
import portable from 'readable-stream'
import streamx from 'streamx'

/** A source that a test fills by hand, and how often it has been closed. */
function pushed(make) {
  const handle = { closes: 0 }
  const stream = make(() => handle.closes++)
  return Object.assign(handle, {
    source: stream,
    give: (bytes) => void stream.push(bytes),
    end: () => void stream.push(null),
    fail: (error) => void stream.destroy(error),
  })
}

function nodeLike(Class, options = {}) {
  return (closed) => new Class({ ...options, read() {}, destroy: (error, done) => done(error, closed()) })
}

function web() {
  const handle = { closes: 0 }
  const start = (controller) =>
    Object.assign(handle, {
      give: (bytes) => controller.enqueue(bytes),
      // A web stream that has ended or failed is closed, and is not cancelled as well.
      end: () => controller.close(handle.closes++),
      fail: (error) => controller.error(error, handle.closes++),
    })
  return Object.assign(handle, { source: new ReadableStream({ start, cancel: () => void handle.closes++ }) })
}

function iterable() {
  const queue = new PassThrough({ objectMode: true })
  const steps = queue[Symbol.asyncIterator]()
  const handle = {
    closes: 0,
    give: (value) => void queue.write(() => ({ value, done: false })),
    end: () => void queue.write(() => ({ done: true })),
    fail: (error) => void queue.write(() => Promise.reject(error)),
  }
  const iterator = { next: async () => (await steps.next()).value(), return: async () => ({ done: ++handle.closes }) }
  return Object.assign(handle, { source: { [Symbol.asyncIterator]: () => iterator } })
}

/** Every kind of source that can give bytes, or fail, before its turn. */
export const LIVE_SOURCES = {
  'a Node stream': () => pushed(nodeLike(Readable)),
  'a Node stream of objects': () => pushed(nodeLike(Readable, { objectMode: true })),
  'a Node stream with a data listener': () => pushed((closed) => nodeLike(Readable)(closed).on('data', () => {})),
  'a Node stream that is piped elsewhere too': () =>
    pushed((closed) => {
      const stream = nodeLike(Readable)(closed)
      stream.pipe(new PassThrough().resume())
      return stream
    }),
  'a readable-stream': () => pushed(nodeLike(portable.Readable)),
  'a streamx stream': () => pushed((closed) => new streamx.Readable({ destroy: (done) => done(null, closed()) })),
  'a streamx stream with a data listener': () =>
    pushed((closed) => new streamx.Readable({ destroy: (done) => done(null, closed()) }).on('data', () => {})),
  'a web stream': web,
  'an async iterable': iterable,
}
