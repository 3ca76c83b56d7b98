export const FILLER_WORDS = new Set(
  `an the this that these those my our your its it me we us you am is are was be been has have do does did
  to of in on at by for from with as into over through and or not so if please just some any now use can`.split(/\s+/),
);

/** For each word of the tools' names, what operators say in its place. Each system adds its `searchWords`. */
export const SYNONYMS: Record<string, string> = {
  "add create": "new make generate issue mint register onboard provision define",
  "add publish route": "expose share forward serve publish offer open",
  "remove delete": "remove delete drop rid destroy revoke kick purge erase unpublish close decommission offboard",
  "update set edit": "change modify edit set update switch point move adjust configure replace turn assign",
  list: "show which what all enumerate see overview",
  get: "show read view detail inspect display fetch",
  status: "running up down healthy health alive online offline connected state working",
  "validate lint": "check verify mistake error typo valid syntax wrong review",
  disable: "off pause suspend deactivate",
  enable: "resume reactivate activate",
  stop: "shut shutdown halt kill quit",
  start: "launch boot run",
  undo: "revert rollback roll reverse restore back",
  audit: "history journal who changed happened",
  lease: "ttl temporary expire extend prolong keep permanent longer deadline hour minute",
  batch: "together atomic atomically several multiple transaction",
  search: "where used uses mention refer grep",
  config: "yaml copy reproduce clone backup",
  match: "handle pick hit",
  drift: "manual manually hand outside somebody someone",
  exposure: "reachable reached exposed public internet surface open",
  trace: "debug troubleshoot broken break down fail unreachable https http url why",
  doctor: "diagnose health setup problem",
  "acl policy": "acl policy allow grant permit permission rule access deny",
  "check access": "reach connect talk dial",
  logs: "traffic",
};
