// The names that a snippet in the docs may use without declaring them.
import type { FastifyInstance } from 'fastify'
import type plugin from 'fastify-body-reader'
import type { TInteger, TObject } from 'typebox'

declare global {
  const app: FastifyInstance
  const bodyReader: typeof plugin
  const upstream: string
  const secret: string
  const Order: TObject<{ id: TInteger }>
  function putPart(data: Buffer, last: boolean): Promise<void>
  function save(value: unknown): Promise<void>
  function runJob(job: unknown): Promise<void>
  function rows(): AsyncIterable<string>
}
