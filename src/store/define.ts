// `defineStore`: how vecferry's own stores, and anyone else's, become connectors.
import type { Address, Connector, Role } from '../core/contracts/connector.js';
import { definePlugin, type Plugin } from '../core/contracts/plugin.js';
import type { Target } from '../core/contracts/target.js';
import type { TargetDriver } from './driver.js';

export interface StoreDefinition<At extends Address, SourceOptions, TargetOptions> extends Omit<
  Connector<At, SourceOptions, TargetOptions>,
  'target'
> {
  /** Lower case. What its locations start with. */
  readonly name: string;
  /** A store that stages every write and commits it at once, as Lance does, opens a whole `Target` instead of a driver. */
  readonly target?: Role<At, TargetOptions, TargetDriver | Target>;
}

/** The result goes under `plugins:`. The layer's own code is loaded when a target opens. */
export function defineStore<At extends Address, SourceOptions, TargetOptions>({
  name,
  target,
  ...roles
}: StoreDefinition<At, SourceOptions, TargetOptions>): Plugin & Connector {
  const withModes: Connector<At, SourceOptions, TargetOptions>['target'] = target && {
    ...target,
    async open(address, options, context) {
      const [opened, { storeTarget }] = await Promise.all([
        target.open(address, options, context),
        import('./target.js'),
      ]);
      return 'design' in opened ? storeTarget(opened, context) : opened;
    },
  };
  return { ...definePlugin(name, { ...roles, target: withModes }), locate: roles.locate };
}
