import { type BodyError, bodyError, messagePartsOf } from '../../core/errors/errors.js'
import type { ConversionError } from '../values/conversion-error.js'
import type { FileRules } from '../values/file-rules.js'

// What receiving a form gives, and what building its value takes: a plain list.

/** One input of a form. */
export interface FormEntry {
  readonly name: string
  /** A text, a file, the reason why either was refused, or `undefined` for a file input that was left empty. */
  readonly value: string | FormFile | InputFault | undefined
  /** Whether its part is labelled JSON. */
  readonly isJson?: boolean
}

export interface FormFile {
  readonly filename: string
  /** The rules that it has passed. */
  readonly rules: FileRules | undefined
}

/** What is wrong with one input: as an error to throw, and as words to show beside the input. */
export class InputFault {
  readonly error: BodyError
  readonly keyword: string
  readonly message: string

  constructor(error: BodyError, keyword: string, message = messagePartsOf(error)?.advice ?? 'Correct this') {
    this.error = error
    this.keyword = keyword
    this.message = message
  }
}

/** `path` holds only the schema's words, with `*` for a key that only the sender knows. */
export function badField(path: string, fault: string, advice: string): BodyError {
  return bodyError('BODY_INVALID_VALUE', { subject: { field: path }, fault, advice })
}

export function faultOf({ fault, advice, keyword, hint }: ConversionError, path: string): InputFault {
  return new InputFault(badField(path, fault, advice), keyword, hint)
}

export function givenTwice(path: string): InputFault {
  return new InputFault(badField(path, 'is given more than once', 'Send one'), 'type', 'Give only one')
}
