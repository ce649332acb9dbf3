// The names that a snippet in the docs may use without declaring them.
import type { FastifyInstance } from 'fastify'
import type plugin from 'fastify-body-reader'

declare global {
  const app: FastifyInstance
  const bodyReader: typeof plugin
  const upstream: string
  const secrets: { github: string; stripe: string; standard: string }
  function putPart(data: Buffer, last: boolean): Promise<void>
  function save(value: unknown): Promise<void>
  function runJob(job: unknown): Promise<void>
  function verifySignature(bytes: Buffer, signature: unknown): void
}
