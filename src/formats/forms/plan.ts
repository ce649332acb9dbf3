import type { SchemaHost } from '../../core/format-settings.js'
import { type Shapes, shapesOf } from '../values/shapes.js'
import { type FileTypes, loadFileTypes } from './file-types.js'

/** What a route's schema says of its forms, settled at start-up. */
export interface FormPlan extends Shapes {
  /** There if the schema names media types. */
  readonly fileTypes: FileTypes | undefined
}

export async function planFor(schema: unknown, host: SchemaHost): Promise<FormPlan> {
  const shapes = shapesOf(schema, host)
  const namesTypes = shapes.all.some(({ file }) => file?.types !== undefined)
  return { ...shapes, fileTypes: namesTypes ? await loadFileTypes() : undefined }
}

/** What a route's schema says of a form, by the form's media type. */
export type FormPlans = Map<string, FormPlan>
