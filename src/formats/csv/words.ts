import type { Shape } from '../values/shape.js'

// How spreadsheets and databases write booleans and the members of an enum.

/** In German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages, and those further east. */
const TRUE =
  'wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda pravda igaz adevărat истина істина doğru αληθεσ αληθες'
const FALSE =
  'falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis fals ложь хибність yanliş yanlış ψευδεσ ψευδες'

const BOOLEAN_WORDS = new Map([
  ...`t y 1.0 ${TRUE}`.split(' ').map((word) => [word, 'true'] as const),
  ...`f n 0.0 ${FALSE}`.split(' ').map((word) => [word, 'false'] as const),
])

/** `'true'` for `WAHR` or `t`. Any other text stays as it is. */
export function plainBoolean(cell: string): string {
  return BOOLEAN_WORDS.get(cell.trim().toLowerCase()) ?? cell
}

const members = new WeakMap<Shape, Map<string, string | undefined>>()

/** Under `enum: ['paid', 'open']`, `' PAID'` gives `'paid'`. A text that fits two members gives `undefined`. */
export function memberLike(cell: string, shape: Shape): string | undefined {
  const loose = (text: string): string => text.trim().toLowerCase()
  let known = members.get(shape)
  if (known === undefined) {
    known = new Map()
    for (const literal of shape.literals) {
      if (typeof literal === 'string') known.set(loose(literal), known.has(loose(literal)) ? undefined : literal)
    }
    members.set(shape, known)
  }
  return shape.literals.has(cell.trim()) ? cell.trim() : known.get(loose(cell))
}
