import type { FastifyInstance, RouteOptions } from 'fastify'
import { FORM_DATA, mediaTypeOf, URL_ENCODED } from '../../../src/core/text/media-type.js'
import { type FormPlans, planFor } from '../../../src/formats/forms/plan.js'
import { warnOfSchema } from '../../../src/formats/schema/keywords.js'
import { warningsFor } from '../../../src/formats/values/warnings.js'

/** The plans are made when the server is ready, as `app.addSchema` may follow the route. A bad schema stops start-up. */
export function planForms(app: FastifyInstance, options: RouteOptions): FormPlans {
  const plans: FormPlans = new Map()
  const body = options.schema?.body as { content?: Record<string, { schema?: unknown }> } | undefined
  if (body === undefined) return plans
  const types = [FORM_DATA, URL_ENCODED]
  const schemas = body.content ?? Object.fromEntries(types.map((type) => [type, { schema: body }]))

  app.addHook('onReady', async () => {
    const host = { key: plans, getSchemas: () => app.getSchemas() }
    try {
      for (const [type, { schema }] of Object.entries(schemas)) {
        if (!types.includes(mediaTypeOf(type))) continue
        const plan = await planFor(schema, host)
        plans.set(mediaTypeOf(type), plan)
        for (const warning of warningsFor(plan, { hasFiles: true, hasValues: false })) {
          warnOfSchema(`${options.method} ${options.url}: ${warning}`)
        }
      }
    } catch (error) {
      const Fault = error instanceof TypeError ? TypeError : Error
      throw new Fault(`fastify-body-reader: ${options.method} ${options.url}: ${(error as Error).message}`, {
        cause: error,
      })
    }
  })
  return plans
}
