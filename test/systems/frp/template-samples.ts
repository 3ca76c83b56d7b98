export const TEMPLATE_ENV = { HOST: "nas.example.com", PORTS: "80-82", ODD: "<a b&'é\">=" };

/** Templates and what Go prints for them. The real tier holds these to frpc. */
export const TEMPLATES = [
  ['{{ printf "%.3s" .Envs.HOST }}', "nas"],
  ['{{ .Envs.HOST | printf "%s://%s" "tcp" }}', "tcp://nas.example.com"],
  [
    '{{ printf "%05d|%-4d|%+d|%6s|%x|%X|%q|%t|%v|%c|%.2f|%%" 42 7 1 "é" "ab" 255 "a" true 0x10 \'A\' 1.5 }}',
    '00042|7   |+1|     é|6162|FF|"a"|true|16|A|1.50|%',
  ],
  ["{{ .Envs.HOST | len | print }}", "15"],
  ['{{ print 1 2 "a" 3 true }}', "1 2a3 true"],
  ['{{ println "a" 1 | len }}', "4"],
  ["{{ slice .Envs.HOST 4 11 }} {{ slice .Envs.HOST 12 }} {{ index .Envs.HOST 0 }}", "example com 110"],
  ["{{ html .Envs.ODD }}", "&lt;a b&amp;&#39;é&#34;&gt;="],
  ["{{ urlquery .Envs.ODD }}", "%3Ca+b%26%27%C3%A9%22%3E%3D"],
  ["{{ js .Envs.ODD }}", "\\u003Ca b\\u0026\\'é\\\"\\u003E\\u003D"],
  ['{{ lt 1 2 }} {{ ge "a" "b" }} {{ ne 1 1 }} {{ eq 3 1 2 3 }} {{ not 0 }}', "true false false true true"],
  ['{{ or .Envs.UNSET "b" (index "" 9) }}{{ and 1 0 (index "" 9) }}', "b0"],
  ['{{ eq (index .Envs "UNSET") "" }} {{ eq .Envs.UNSET "a" }}', "true false"],
  [
    "{{ with .Envs.UNSET }}a{{ else with $h := .Envs.HOST }}{{ . }}={{ $h }}{{ end }}",
    "nas.example.com=nas.example.com",
  ],
  ["{{ range $i, $p := parseNumberRange .Envs.PORTS }}{{ if $i }},{{ end }}{{ $p }}{{ end }}", "80,81,82"],
  ["{{ range 5 }}{{ if eq . 1 }}{{ continue }}{{ else if gt . 2 }}{{ break }}{{ end }}{{ . }}{{ end }}", "02"],
  ["{{ range 0 }}a{{ else }}b{{ end }}", "b"],
  ['{{ $last := 0 }}{{ range parseNumberRange "1-3" }}{{ $last = . }}{{ end }}{{ $last }}', "3"],
  ['{{ (index (parseNumberRangePair "1-2" "5-6") 1).Second }} {{ parseNumberRangePair "1" "5" }}', "6 [{1 5}]"],
  ['{{ define "p" }}[{{ . }}]{{ end }}{{ template "p" 1 }}{{ block "q" "x" }}{{ $ }}{{ end }}', "[1]x"],
  ['a  {{- /* "}} */ -}}  b {{- `}}` -}} c {{ "\\x41\\u00e9\\101" }} {{-3}} {{ 017 }}', "ab}}c AéA -3 15"],
];

/** Go refuses each of these. */
export const REFUSED_TEMPLATES = [
  '{{ .Envs.HOST | default "a" }}',
  "{{ .Host }}",
  "{{ $undeclared }}",
  '{{ eq 1 "1" }}',
  "{{ slice .Envs.HOST 99 }}",
  "{{ not }}",
  "{{ 1 2 }}",
  "{{ }}",
  "{{ (1 }}",
  "{{ if 1 }}",
  "{{ if 1 }}{{ else }}{{ else }}{{ end }}",
  "{{ break }}",
  "{{ /* not at the start */ }}",
  '{{ template "missing" }}',
  '{{ parseNumberRangePair "1-2" "1" }}',
];
