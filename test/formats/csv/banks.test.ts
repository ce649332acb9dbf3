import { Type } from 'typebox'
import { expect, test } from 'vitest'
import { cut } from '../../support/bytes.js'
import { read } from '../../support/csv.js'

// Small files in the layouts that banks and shops export. Each holds the same two payments.

const Payment = Type.Object({
  date: Type.String({ format: 'date' }),
  name: Type.String(),
  amount: Type.Number(),
})
const ROWS = [
  { date: '2026-03-14', name: 'Rent, March', amount: -1204.5 },
  { date: '2026-03-02', name: 'Zoë', amount: 80 },
]

test.each([
  [
    'a German bank, with its account above and short years',
    `"Girokonto";"DE02 1203"\n""\n"Kontostand vom 15.03.2026:";"1.000,00 €"\n""
"Buchungsdatum";"Wertstellung";"Zahlungsempfänger*in";"Betrag (€)"
"14.03.26";"14.03.26";"Rent, March";"-1.204,5"\n"02.03.26";"02.03.26";"Zoë";"80"\n`,
    {
      titles: { date: ['Buchungsdatum'], name: ['Zahlungsempfänger*in'], amount: ['Betrag (€)'] },
      firstYear: 1970,
      dates: 'dmy',
    },
  ],
  [
    'a Dutch bank, with the sign in a column of its own',
    `"Datum","Naam / Omschrijving","Af Bij","Bedrag (EUR)"\r\n"20260314","Rent, March","Af","1204,50"\r\n"20260302","Zoë","Bij","80,00"\r\n`,
    {
      titles: { date: ['Datum'], name: ['Naam / Omschrijving'], amount: ['Bedrag (EUR)'] },
      prepare: (cells) => ({ ...cells, amount: (cells['Af Bij'] === 'Af' ? '-' : '') + cells.amount }),
    },
  ],
  [
    'an American bank, whose rows end in a separator',
    'Details,Posting Date,Description,Amount,Check\nDEBIT,03/14/2026,"Rent, March",-1204.50,,\nCREDIT,03/02/2026,Zoë,80.00,,\n',
    { titles: { date: ['Posting Date'], name: ['Description'] } },
  ],
  [
    'a broker, with dollars, parentheses and a footer',
    `\ufeff\n\nDate, Name, Amount\n03/14/2026, "Rent, March", "($1,204.50)"\n03/02/2026, Zoë, $80.00\n\n"The data here is for your use only."\n`,
    { prepare: (cells) => (cells.date.startsWith('The data here') ? null : cells) },
  ],
  [
    'a wallet, with a sign and a space',
    'Statement,,,\n,Date,Name,Amount\n,2026-03-14T00:00:00,"Rent, March","- $1,204.50"\n,2026-03-02T00:00:00,Zoë,+ $80.00\n',
    {},
  ],
  ['a Hungarian bank', 'date;name;amount\n2026. 03. 14.;Rent, March;-1 204,50 HUF\n2026. 03. 02.;Zoë;80 HUF\n', {}],
  [
    'a ledger, with a minus behind',
    'Date\tName\tAmount\n14-MAR-2026\tRent, March\t1.204,50-\n02-MAR-2026\tZoë\t80,00 \n',
    {},
  ],
])('%s', async (_name, text, options) => {
  for (const size of [1, 1000]) expect(await read(cut(Buffer.from(text), size), Payment, options)).toEqual(ROWS)
})
