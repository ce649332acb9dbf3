import { constants } from 'node:buffer'
import { andThen } from '../../core/bytes.js'
import { tooLarge } from '../../core/errors/errors.js'
import type { FormLimits } from '../../core/format-settings.js'
import type { Store } from '../../core/rewind/store.js'
import { lookAtWhole, readWhole } from '../../core/rewind/whole.js'
import { charsetLabel } from '../../core/text/media-type.js'
import { headsLimit, tooManyParts, tooMuchText } from '../multipart/limits.js'
import { buildForm } from './builder.js'
import type { FormEntry } from './entries.js'
import type { FormValue } from './form-value.js'
import { eachField } from './parse-fields.js'
import type { FormPlan } from './plan.js'

/** Receives a URL-encoded form, under the limits of a multipart one. Its names count as the headers of parts do. */
export async function receiveUrlEncoded(
  store: Store,
  limits: FormLimits,
  plan: FormPlan | undefined,
): Promise<FormValue> {
  const { fieldLimit, maxParts } = limits
  // An escape takes three bytes, so a longer body is over a limit whatever it holds.
  const most = 3 * fieldLimit + headsLimit(maxParts)
  const spool = store.spool(store.isEncoded)
  if ((spool.size ?? 0) <= most && !spool.has(most)) await spool.until(most)
  const size = Math.max(spool.size ?? 0, spool.received)
  if (size > most) throw tooMuchText(fieldLimit, size)
  return readWhole(store, store.isEncoded, () =>
    andThen(lookAtWhole(spool, constants.MAX_STRING_LENGTH), (bytes) => fieldsIn(bytes, store, limits, plan)),
  )
}

function fieldsIn(bytes: Buffer, { settings }: Store, limits: FormLimits, plan: FormPlan | undefined): FormValue {
  const entries: FormEntry[] = []
  let total = 0
  eachField(bytes, charsetLabel(settings.type), settings.charset, (name, value, size) => {
    const count = entries.length
    total += size
    if (count === limits.maxParts) throw tooManyParts(count)
    if (size > limits.partLimit) throw tooLarge(limits.partLimit, size, { part: count })
    if (total > limits.fieldLimit) throw tooMuchText(limits.fieldLimit, total)
    entries.push({ name, value, isJson: false })
  })
  return buildForm(entries, plan, settings.json)
}
