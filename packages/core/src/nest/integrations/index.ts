export function patchIntegrations(): void {}
