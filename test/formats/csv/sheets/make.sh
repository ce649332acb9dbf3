#!/usr/bin/env bash
# Has LibreOffice (Debian's libreoffice-calc) save sales.fods as CSV in three locales, with each cell as it is shown.
set -euo pipefail
cd "$(dirname "$0")"

# The locale, the code of the separator, and LibreOffice's number for the charset: 76 is UTF-8, and 1 is Windows-1252.
for setting in 'en-US 44 76' 'de-DE 59 1' 'fr-FR 59 76'; do
  read -r locale separator charset <<< "$setting"
  profile=$(mktemp -d)
  mkdir "$profile/user"
  cat > "$profile/user/registrymodifications.xcu" << XML
<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale" oor:op="fuse"><value>$locale</value></prop></item></oor:items>
XML
  soffice "-env:UserInstallation=file://$profile" --headless \
    --convert-to "csv:Text - txt - csv (StarCalc):$separator,34,$charset,1,,0,false,true,true" --outdir "$profile" sales.fods
  mv "$profile/sales.csv" "$locale.csv"
  rm -r "$profile"
done
