import { MediaTypes } from '../../core/text/media-type.js'
import { type Choice, listsOf, stated, typesOf } from '../schema/choices.js'

/** What a schema with `format: 'binary'` says of a file. The lengths are in bytes. */
export interface FileRules {
  readonly minLength: number
  readonly maxLength: number
  /** From `contentMediaType`. */
  readonly types: MediaTypes | undefined
}

export function isSameRules(one: FileRules | undefined, other: FileRules | undefined): boolean {
  return (
    one?.minLength === other?.minLength &&
    one?.maxLength === other?.maxLength &&
    one?.types?.list === other?.types?.list
  )
}

/** A file stands in `request.body` as its filename, which is all that the validator would apply these to. */
const OF_THE_FILENAME = ['pattern', 'enum', 'const', 'default', 'not', 'if', '~refine']

export function isFileChoice(choice: Choice): boolean {
  return stated(choice, 'format').includes('binary')
}

export function badFileSchema(path: string, fault: string): TypeError {
  return new TypeError(`the file ${path} in the schema ${fault}`)
}

/** `undefined` if no choice is a file. It throws for a rule that would not check the file, such as `pattern: 'png$'`. */
export function fileRulesOf(choices: Choice[], path: string): FileRules | undefined {
  const [rules, ...others] = choices.filter(isFileChoice).map((choice) => rulesOf(choice, path))
  if (rules === undefined) return undefined
  if (others.some((other) => !isSameRules(other, rules))) {
    throw badFileSchema(
      path,
      'has other rules in each member of a union. Give one schema, with commas in contentMediaType',
    )
  }
  if (
    choices.some(
      (choice) =>
        !isFileChoice(choice) &&
        typesOf(choice).includes('string') &&
        !takesAnyText(choice) &&
        !takesOnlyEmptyText(choice),
    )
  ) {
    throw badFileSchema(
      path,
      'is in a union with a string, whose rules any text would get around. Give it a property of its own',
    )
  }
  return rules
}

/** Beside a file, such a choice lets a sender give text instead, such as a URL. */
export function takesAnyText(choice: Choice): boolean {
  const keywords = ['format', 'pattern', 'minLength', 'maxLength', 'enum', 'const']
  return typesOf(choice).includes('string') && keywords.every((keyword) => stated(choice, keyword).length === 0)
}

/** Empty text is absent, so `Union([File, Literal('')])` is as good as an optional file. */
function takesOnlyEmptyText(choice: Choice): boolean {
  return listsOf(choice).some((list) => list.every((value) => value === '' || value === null))
}

function rulesOf(choice: Choice, path: string): FileRules {
  if (stated(choice, 'x-zod-file').length > 0) {
    throw badFileSchema(path, "is a z.file(), which wants a File object. Write z.string().meta({ format: 'binary' })")
  }
  const misleading = OF_THE_FILENAME.find((keyword) => stated(choice, keyword).some((value) => value !== null))
  if (misleading !== undefined) {
    throw badFileSchema(path, `has "${misleading}", which would judge only its filename. Check that in the handler`)
  }
  if (stated(choice, 'contentEncoding').some((encoding) => encoding !== 'binary')) {
    throw badFileSchema(path, 'has "contentEncoding", and a file is not decoded. Remove it')
  }
  const [list, ...others] = new Set(stated<string>(choice, 'contentMediaType'))
  if (others.length > 0) throw badFileSchema(path, 'has "contentMediaType" twice. Give one list')
  const ranges = list?.split(',').map((range) => range.trim().toLowerCase())
  return {
    minLength: Math.max(0, ...stated<number>(choice, 'minLength')),
    maxLength: Math.min(...stated<number>(choice, 'maxLength')),
    types: ranges && new MediaTypes(ranges, `the contentMediaType of ${path}`),
  }
}
