import type { Signature } from './signatures.js'

// One format has many names: a WAV file is audio/wav, audio/x-wav and audio/wave. mime-db knows most of them by their
// file extension, and this file has what it lacks.

/** The extensions that mime-db lists for each media type. */
export type MimeDb = Record<string, { readonly extensions?: readonly string[] | undefined } | undefined>

const OFFICE = `application/msword application/vnd.ms-word application/vnd.ms-excel application/vnd.ms-powerpoint
  application/vnd.ms-outlook application/vnd.ms-project application/vnd.visio application/x-msi application/x-ole-storage`

/** More names for what file-type finds. It cannot tell sound from video in one container, nor a .doc from an .xls. */
const VARIANTS = new Map(
  Object.entries({
    'image/jpeg': 'image/pjpeg',
    'image/apng': 'image/png',
    'image/heic': 'image/heif',
    'image/heif': 'image/heic',
    'image/heic-sequence': 'image/heic image/heif image/heif-sequence',
    'image/heif-sequence': 'image/heif',
    'audio/x-m4a': 'audio/mp4',
    'audio/wav': 'audio/vnd.wave',
    'audio/mpeg': 'audio/mpeg3 audio/x-mpeg-3',
    'audio/ogg': 'application/ogg audio/vorbis',
    'video/ogg': 'application/ogg',
    'video/mp4': 'audio/mp4 audio/x-m4a audio/m4a',
    'video/x-m4v': 'video/mp4',
    'video/webm': 'audio/webm',
    'video/matroska': 'audio/matroska audio/x-matroska',
    'video/3gpp': 'audio/3gpp',
    'video/vnd.avi': 'video/msvideo',
    'audio/x-ms-asf': 'audio/x-ms-wma',
    'video/x-ms-asf': 'video/x-ms-wmv',
    'application/x-cfb': OFFICE,
  }).map(([found, names]) => [found, names.split(/\s+/)]),
)

const ALL_VARIANTS = new Set([...VARIANTS.values()].flat())

/** `application/x-zip-compressed` gives `zip`, and `image/x-ms-bmp` gives `bmp`. */
function stemOf(name: string): string {
  return name.replace(/^.*\/(?:x[-.]|vnd\.)?(?:ms-)?|-compressed$/g, '')
}

function extensionsOf(name: string, db: MimeDb): readonly string[] {
  // It lists those of programs, packages and disk images for octet-stream, which is no name for any of them.
  return name === 'application/octet-stream' || !Object.hasOwn(db, name) ? [] : (db[name]?.extensions ?? [])
}

/** Whether `name` is a name for the format that was found. */
export function isNameOf(name: string, { ext, mime }: Signature, db: MimeDb): boolean {
  if (name === mime || VARIANTS.get(mime)?.includes(name)) return true
  // An MP3 file is audio/mpeg, and not video/mpeg.
  const [kind, foundKind] = [name.split('/')[0], mime.split('/')[0]]
  if (kind !== foundKind && kind !== 'application' && foundKind !== 'application') return false
  return extensionsOf(name, db).includes(ext) || [ext, stemOf(mime)].includes(stemOf(name))
}

/** By their extensions, formats that are a zip, and that file-type sees only as one. */
const ZIPS = new Set(
  `kmz pkpass pkpasses usdz xps oxps cbz war ear key pages numbers mxl ggb ggt odb odf oxt sxw sxc sxi ipa appx msix
  appxbundle msixbundle vsix xap air wgt xlam ppam sldx sldm thmx`.split(/\s+/),
)

/** The container that each file of a format is, by its extension: `zip` for a KMZ file. RFC 6839 has the suffixes. */
export function containerOf(name: string, db: MimeDb): string | undefined {
  const suffix = /\+(zip|gz(?=ip$)|sqlite(?=3$))/.exec(name)?.[1]
  const isZip = !/^text\/|\+(?:xml|json)$/.test(name) && ZIPS.has(extensionsOf(name, db)[0] ?? '')
  return suffix ?? (isZip ? 'zip' : undefined)
}

/** Whether every file of that name has a signature that file-type knows. */
export function hasSignature(
  name: string,
  types: ReadonlySet<string>,
  extensions: ReadonlySet<string>,
  db: MimeDb,
): boolean {
  // XML needs no declaration, so it may have no signature either.
  if (/[/+]xml$/.test(name)) return false
  if (types.has(name)) return true
  if (name.startsWith('text/')) return false
  const stem = stemOf(name)
  const isKnown = [...types].some((type) => stemOf(type.toLowerCase()) === stem)
  return (
    isKnown ||
    ALL_VARIANTS.has(name) ||
    [stem, ...extensionsOf(name, db).slice(0, 1)].some((ext) => extensions.has(ext))
  )
}

const PROLOG = /\s*(?:<\?[^>]*>|<!--.*?-->|<!DOCTYPE\s+svg[^>[]*(?:\[[^\]]*\]\s*)?>)/isy

function isSvg(text: string): boolean {
  let at = 0
  for (PROLOG.lastIndex = 0; PROLOG.test(text); ) at = PROLOG.lastIndex
  return /^\s*<(?:\w+:)?svg[\s/>]/.test(text.slice(at))
}

/** Pictures and playlists that are text, each with the test that such a file passes. */
const OWN_TEXT: [RegExp, (text: string) => boolean][] = [
  [/^image\/svg/, isSvg],
  [/^(?:audio|video)\/.*mpegurl$/, (text) => /^\s*(?:#|[^<\s])/.test(text) && !/<[a-z!/]/i.test(text)],
  [/^audio\/.*scpls$/, (text) => /^\s*\[playlist\]/i.test(text)],
  [/^image\/x-portable-/, (text) => /^P[1-7]\s/.test(text)],
  [/^image\/x-x(?:bitmap|pixmap)$/, (text) => /^\s*(?:#define|\/\*)/.test(text)],
  [/^image\/.*dxf$/, (text) => /^\s*(?:0|999)\s/.test(text)],
]

export function ownTextTestOf(name: string): ((text: string) => boolean) | undefined {
  return OWN_TEXT.find(([pattern]) => pattern.test(name))?.[1]
}

/** Whether a name says by itself that its files are not text. */
export function isBinaryName(name: string): boolean {
  if (/^(?:image|audio|video|font)\//.test(name)) return true
  return !/^text\/|[/+](?:xml|json)$/.test(name) && BINARY.test(name)
}

const BINARY =
  /zip|compress|archive|binary|executable|image$|font|cbor|protobuf|msgpack|hdf|netcdf|opendocument|officedocument|ms-?(?:word|excel|powerpoint|access|publisher)|apple\.(?:pages|numbers|keynote)/
